"""Conjugate gradients for a quadratic in a box, pinning and releasing variables on the way.

On one face this is preconditioned CG. It leaves the face once the bounds matter more than the
residual that is left, in the spirit of Dostal's proportioning. It then projects, chooses a new
face, and keeps what it can of its direction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from refimpl.core.arrays import Array, Operator, dot
from refimpl.core.geometry.box import Box

Exit = Literal["solved", "curvature", "radius", "budget", "breakdown"]

PROPORTION = 0.2  # of the squared residual, that the pull of the bounds may reach on one face
LONGEST_GAP = 8  # iterations between two looks at the bounds
ARC_BACKTRACK = 0.25
BACKTRACKS = 8


@dataclass(frozen=True)
class Quadratic:
    """The model g's + s'Hs / 2 of a function at x + s.

    `scale` is a positive diagonal D that resembles a multiple of the inverse of H. Residuals are
    measured by r'Dr and steps by s'D^-1 s. It also preconditions, unless `inverse` is given: that
    takes the mask of a face, and returns an operator that is zero off the face.
    """

    box: Box
    x: Array
    g: Array
    hessian: Operator
    scale: Array | float
    inverse: Callable[[Array], Operator] | None = None


@dataclass(frozen=True)
class Solution:
    x: Array  # in the box. It is the model's own x if nothing lower was found
    exit: Exit
    products: int
    ray: Array | None  # a direction of descent with curvature <= 0, if the first was one


def box_cg(model: Quadratic, forcing: float, tol: float, radius: float, budget: int) -> Solution:
    """Lower the model until its residual has fallen by `forcing`, or has no entry above `tol`."""
    return _Run(model, tol, radius, budget).solve(forcing)


class _Run:
    def __init__(self, model: Quadratic, tol: float, radius: float, budget: int) -> None:
        self._model, self._box, self._backend = model, model.box, model.box.backend
        self._tol, self._radius, self._budget = tol, radius, budget
        self._x, self._g = model.x, model.g  # the last projected iterate, and the model's gradient
        self._products = 0
        self._target = 0.0
        self._momentum: tuple[Array, Array, float] | None = None  # p, Hp and p'Hp
        self._ray: Array | None = None

    def solve(self, forcing: float) -> Solution:
        reason = self._faces(forcing)
        return Solution(self._x, reason, self._products, self._ray)

    def _faces(self, forcing: float) -> Exit:
        backend, box, releasing = self._backend, self._box, True
        while self._products < self._budget:
            free = box.free(self._x, self._g) if releasing else box.interior(self._x)
            mask = backend.indicator(free)
            size, largest = self._residual(mask * self._g)
            if self._products == 0:
                self._target = forcing**2 * size
            elif size <= self._target or largest <= self._tol:
                if releasing:
                    return "solved"
                releasing = True
                continue
            s, g, reason = self._iterate(free, mask, releasing)
            alpha = 0.0 if reason == "breakdown" or self._ray is not None else self._settle(s, g)
            if reason is not None or alpha == 0.0:
                return reason or "breakdown"
            # Releasing while projection still spoils the steps would zigzag between faces.
            releasing = alpha == 1.0
            del s, g
        return "budget"

    def _residual(self, g: Array) -> list[float]:
        return self._backend.floats(g @ (self._model.scale * g), self._backend.top(abs(g)))

    def _product(self, v: Array) -> Array:
        self._products += 1
        return self._model.hessian(v)

    def _iterate(self, free: Array, mask: Array, release: bool) -> tuple[Array, Array, Exit | None]:
        """CG on one face, heedless of the bounds. Returns the step, its gradient and any exit."""
        backend, model = self._backend, self._model
        inverse = model.inverse and model.inverse(free)
        weights = model.scale * mask
        plain = isinstance(model.scale, float) and model.scale == 1.0 and not backend.any(~free)
        s, g = backend.zeros(mask.shape[0]), backend.copy(self._g)
        z = inverse(g) if inverse else weights * g
        gz = dot(g, z)
        p, slope = self._first_direction(z, gz, mask)
        reach, look = 0.0, 0
        pending: Array | None = None  # g'z, left on the device until the next wait for it
        for k in range(self._budget - self._products):
            hp = self._product(p)
            if k == 0:
                curvature, stretch = backend.floats(p @ hp, hp @ (weights * hp))
            elif pending is None:
                curvature = dot(p, hp)
            else:
                curvature, gz = backend.floats(p @ hp, pending)
                slope = gz
            if not (math.isfinite(curvature) and slope > 0.0 and gz > 0.0):
                return s, g, "breakdown"
            if curvature <= 0.0:
                self._ray = p if self._products == 1 else None
                return s, g, "curvature"
            if k == 0:  # a step of this size along -Dg is about the longest that is safe
                reach = curvature / (stretch or math.inf)
            alpha = slope / curvature
            if not 0.0 < alpha < math.inf:
                return s, g, "breakdown"
            p *= alpha  # in place throughout: on long vectors a temporary costs as much as a pass
            hp *= alpha
            s += p
            g += hp
            z = g if plain else weights * g
            if inverse or k == look:
                look += min(k + 1, LONGEST_GAP)
                size, pull, length, largest = self._survey(s, g, z, mask, reach, release)
                if length >= self._radius:
                    return s, g, "radius"
                leave = pull > PROPORTION * size or largest <= self._tol
            else:
                size, leave = dot(g, z), False
            if leave or size <= self._target:
                # A preconditioner that needed one step may be exact, and momentum would spoil it.
                self._momentum = (p, hp, alpha * slope) if k or not inverse else None
                return s, g, None
            if inverse:
                z = inverse(g)
                pending = g @ z
            p *= (size if pending is None else pending) / gz / alpha
            p -= z
            slope = gz = size
        return s, g, "budget"

    def _first_direction(self, z: Array, gz: float, mask: Array) -> tuple[Array, float]:
        """-z, made conjugate to the last direction of the face before, and its rate of descent."""
        momentum, self._momentum = self._momentum, None
        if momentum is not None:
            p, hp, curvature = momentum
            p *= mask * self._backend.indicator(self._box.interior(self._x))
            overlap, rise = self._backend.floats(z @ hp, p @ self._g)
            beta = overlap / curvature
            if gz - beta * rise > gz / 10:
                return beta * p - z, gz - beta * rise
        return -z, gz

    def _survey(
        self, s: Array, g: Array, z: Array, mask: Array, reach: float, release: bool
    ) -> tuple[float, float, float, float]:
        """The squared residual, the same for the bounds, the step's length, and the largest entry.

        The bounds' pull is how far a projected gradient step ends from one that stays on the face.
        It counts free variables that have left the box, and fixed ones that would enter it.
        """
        backend, scale = self._backend, self._model.scale
        point = self._x + s
        length = self._squared(point - self._model.x) if self._radius < math.inf else None
        pull = self._box.project(point - ((reach * scale) * g if release else reach * z))
        pull -= point
        pull += reach * z
        scalars = (g @ z, self._squared(pull), backend.top(abs(mask * g)))
        size, squared, largest, *rest = backend.floats(
            *scalars, *([] if length is None else [length])
        )
        return size, squared / (reach * reach or math.inf), math.sqrt(sum(rest)), largest

    def _squared(self, s: Array) -> Array:
        scale = self._model.scale
        return (s @ s) / scale if isinstance(scale, float) else s @ (s / scale)

    def _settle(self, s: Array, g: Array) -> float:
        """Move to a lower point on the projected arc. Returns its step size, or 0 for none."""
        backend, box, x = self._backend, self._box, self._x
        y = x + s
        if not backend.any((y < box.lower) | (y > box.upper)):
            self._x, self._g = y, g
            return 1.0
        alpha, contact = 1.0, None
        for _ in range(BACKTRACKS):
            y = box.project(x + alpha * s)
            moved = y - x
            g = self._g + self._product(moved)
            if dot(self._g + g, moved) < 0.0:
                self._x, self._g = y, g
                return alpha
            contact = self._first_contact(s) if contact is None else contact
            alpha = (
                max(ARC_BACKTRACK * alpha, contact) if alpha > contact else ARC_BACKTRACK * alpha
            )
            self._momentum = None
        return 0.0

    def _first_contact(self, s: Array) -> float:
        """The step size that takes the first variable just past its bound."""
        backend, box = self._backend, self._box
        room = backend.where(s > 0.0, box.upper, box.lower) - self._x
        speed = backend.largest(s / backend.where(room != 0.0, room, math.inf))
        return (1.0 + math.sqrt(backend.eps)) / speed if speed else 0.0
