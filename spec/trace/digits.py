"""Notices iterates that were printed with too few digits to be read back exactly."""

import numpy as np

from spec.examples import Float
from spec.problem.rounding import Vector

SAMPLE = 32  # entries of each iterate that are looked at
FEWEST = 4  # digits. Numbers that are shorter still, such as 0.125, are taken to be exact


class Digits:
    """`most` is the most significant digits that an entry of any iterate has needed."""

    def __init__(self, dtype: Float) -> None:
        self.most, self._dtype = 0, dtype

    def add(self, x: Vector) -> None:
        if self._short:
            for entry in x[np.isfinite(x) & (x != 0.0)][:SAMPLE].astype(self._dtype):
                mantissa = np.format_float_scientific(abs(entry)).partition("e")[0]
                self.most = max(self.most, len(mantissa) - 1)

    @property
    def _short(self) -> bool:
        return self.most <= np.finfo(self._dtype).precision

    def advice(self) -> str:
        """Empty unless the digits are too few."""
        if self.most < FEWEST or not self._short:
            return ""
        needed = 9 if self._dtype is np.float32 else 17
        return f"the iterates have only {self.most} significant digits. Print them with %.{needed}g"
