"""Cones for the argument `cone` of `refimpl.minimize`. See docs/cones.md."""

from refimpl.cones.custom import Cone
from refimpl.cones.exponential import Exponential
from refimpl.cones.free import Free
from refimpl.cones.nonnegative import Nonnegative
from refimpl.cones.product import Product
from refimpl.cones.psd import PSD
from refimpl.cones.second_order import SecondOrder

__all__ = ["PSD", "Cone", "Exponential", "Free", "Nonnegative", "Product", "SecondOrder"]
