"""The methods for bounds, by name."""

from collections.abc import Callable
from functools import partial

from refimpl.driver.bounded import BoundedCourse
from refimpl.driver.course import Course, Request
from refimpl.methods.baselines.fista import FISTA
from refimpl.methods.baselines.projected_gradient import PROJECTED_GRADIENT
from refimpl.methods.baselines.projected_momentum import PROJECTED_MOMENTUM
from refimpl.methods.face_newton.method import FACE_NEWTON
from refimpl.methods.papers.smee_roosta import NEWTON_MR, NEWTON_MR_LOCAL, NEWTON_MR_MINIMAL
from refimpl.methods.papers.xie_wright import PROJECTED_NEWTON_CG

BOUNDED: dict[str, Callable[[Request], Course]] = {
    "face-newton": partial(BoundedCourse, method=FACE_NEWTON),
    "newton-mr": partial(BoundedCourse, method=NEWTON_MR),
    "newton-mr-minimal": partial(BoundedCourse, method=NEWTON_MR_MINIMAL),
    "newton-mr-local": partial(BoundedCourse, method=NEWTON_MR_LOCAL),
    "projected-newton-cg": partial(BoundedCourse, method=PROJECTED_NEWTON_CG),
    "projected-gradient": partial(BoundedCourse, method=PROJECTED_GRADIENT),
    "fista": partial(BoundedCourse, method=FISTA),
    "projected-momentum": partial(BoundedCourse, method=PROJECTED_MOMENTUM),
}
