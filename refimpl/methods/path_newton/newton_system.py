"""path-newton's Newton system: preconditioned, with primal-dual weights, and damped on demand."""

import math

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.merit import Merit
from refimpl.core.status import Status, Stop
from refimpl.krylov.capped_cg import capped_cg
from refimpl.methods.path_newton.equilibration import measure_lengths
from spec.records.barrier import NewtonSolve

SPREAD = 1e4  # how far a weight may stray from mu
PATH_FORCING = 0.03  # CG's relative residual
DAMPING_TRIES = 60


class Model:
    """What carries over from one Newton system to the next.

    On the central path the barrier's Hessian has the weight mu. Off it, and above all just after
    mu has fallen, a gap times its multiplier is the better weight: one for each end of an interval,
    and one for all the cones.
    """

    def __init__(self, program: Program, start: Iterate, probe: Array) -> None:
        self._program = program
        self._signs = program.backend.where(probe < 0.0, -program.domain.ones, 1.0)
        self.lengths = measure_lengths(program, start, None)
        self.reset(0.0)

    def remeasure(self, point: Iterate) -> None:
        self.lengths = measure_lengths(self._program, point, self.lengths)

    @property
    def units(self) -> Array:
        return self._program.domain.ones if self.lengths is None else self.lengths

    def curvature(self, point: Iterate, hessian: Operator) -> float:
        """The size of f's Hessian in `units`, on the long axes. The barrier rules the others."""
        program, dikin = self._program, point.dikin
        size = program.backend.largest(abs(point.x[: program.size])) or 1.0
        shares = dikin.radii / size if self.lengths is None else self.radii(point) / self.lengths
        weights = program.pad(program.backend.minimum(shares, 1.0)[: program.size])
        scale = weights * self.units
        value = norm(scale * dikin.rotate(hessian(dikin.unrotate(scale * self._signs))))
        value /= norm(weights * weights) or 1.0
        if not math.isfinite(value):
            raise Stop(Status.BAD_HESSIAN)
        return value

    def reset(self, mu: float) -> None:
        self._low = self._high = mu * self._program.domain.ones
        self._conic = mu
        self.damping = 0.0  # a further weight, against negative curvature

    def hasten(self, point: Iterate, mu: float) -> None:
        """With the weight mu, a gap that is far too small would only double at each step."""
        backend, dikin = self._program.backend, point.dikin
        self._low, self._high = (
            backend.where(product < mu / SPREAD**1.5, mu / SPREAD, mu * self._program.domain.ones)
            for product in (dikin.below * abs(point.g), dikin.above * abs(point.g))
        )

    def radii(self, point: Iterate) -> Array:
        """How far each variable may be trusted to move."""
        backend, dikin = self._program.backend, point.dikin
        if self.lengths is None:
            return dikin.radii
        room = self._program.domain.ones / dikin.stiffness
        return backend.minimum(room, self.lengths) * self._program.domain.movable

    def resistance(self, point: Iterate) -> Array:
        """The root of what the barrier and the damping add to the Hessian, on the axes."""
        domain, dikin = self._program.domain, point.dikin
        backend = domain.backend
        ends = backend.sqrt(self._low) / dikin.below, backend.sqrt(self._high) / dikin.above
        root = backend.hypot(*ends)
        if domain.blocks:
            root = backend.where(domain.conic, math.sqrt(self._conic) * dikin.stiffness, root)
        if self.damping:
            root = backend.hypot(root, math.sqrt(self.damping) * self.inverse_radii(point))
        return root

    def inverse_radii(self, point: Iterate) -> Array:
        domain = self._program.domain
        return domain.movable / (self.radii(point) + (domain.ones - domain.movable))

    def update(self, before: Iterate, after: Iterate, d: Array, alpha: float, mu: float) -> None:
        """A Newton step on gap * multiplier = mu. Of the full step d, alpha was taken."""
        backend, old = self._program.backend, before.dikin
        moved = after.x - before.x

        def renewed(weight: Array, full: Array, taken: Array) -> Array:
            product = backend.maximum(-(weight * full) + mu, 0.01 * weight) * (taken + 1.0)
            return backend.minimum(backend.maximum(product, mu / SPREAD), mu * SPREAD)

        d = max(alpha, 1.0) * d
        self._low = renewed(self._low, d / old.below, moved / old.below)
        self._high = renewed(self._high, -d / old.above, -moved / old.above)
        self._conic += min(alpha, 1.0) * (mu - self._conic)
        self.damping = self.damping / 10 if self.damping > mu / 10 else 0.0


class NewtonSystem:
    """The preconditioner takes the Hessian of f for a multiple of the identity, in the units.

    On the barrier's axes that makes it diagonal, and exact for the variables near the boundary.
    """

    def __init__(self, program: Program, point: Iterate, model: Model, pull: float) -> None:
        self._program, self._point, self._model = program, point, model
        self._pull = pull  # the curvature of the proximal term
        self._hessian = program.hessian(point)
        self._curvature = model.curvature(point, self._hessian)
        self._precondition()

    def slope(self, merit: Merit) -> tuple[Array, Array, Array]:
        """The multipliers, the merit's gradient with them, and its scaled projection."""
        gradient = merit.gradient(self._point)
        multipliers = self.tangent.multipliers(gradient)
        gradient = gradient + self._program.equalities.combine(multipliers)
        return multipliers, gradient, self.tangent.project(self.tangent.scaled(gradient))

    def remainder(self, multipliers: Array) -> Array:
        """The tangent's estimate of the way to the end of the path."""
        gradient = self._point.g + self._program.equalities.combine(multipliers)
        return self.solve(gradient, PATH_FORCING**2)

    def solve(self, gradient: Array, forcing: float = PATH_FORCING) -> Array:
        """The Newton step. Whenever CG meets negative curvature, damp that away and start again."""
        program, model = self._program, self._model
        backend = program.backend
        for _ in range(DAMPING_TRIES):
            tangent = self.tangent
            slope = tangent.project(tangent.scaled(gradient))
            length = norm(slope)
            if length == 0.0:
                return slope
            tiny = backend.eps**0.75  # the preconditioned matrix is near the identity
            try:
                run = capped_cg(backend, self._operator(), slope / length, tiny, 0.5, forcing)
            except Stop as stop:
                if stop.status is not Status.BAD_HESSIAN or program.objective.functions.has_hessian:
                    raise
                noise = norm(model.radii(self._point) * tangent.dikin.rotate(gradient))
                model.damping = 10 * max(model.damping, noise)  # drown the differences' noise
                self._precondition()
                continue
            if run.kind == "SOL":
                return length * tangent.step(run.direction)
            p = run.direction / norm(run.direction)
            local = norm(tangent.scale * p * model.inverse_radii(self._point))
            if not local > 0.0:
                break
            model.damping = 2 * (model.damping + abs(run.curvature) / local / local)
            self._precondition()
        raise Stop(Status.BAD_HESSIAN)

    def record(self, d: Array) -> NewtonSolve[Array]:
        """The system that `solve` has just solved by d, for the contracts."""
        program, dikin = self._program, self._point.dikin
        weighted = dikin.unrotate(self._resistance * (self._resistance * dikin.rotate(d)))
        weighted = weighted + self._pull * program.pad(d[: program.size])
        return NewtonSolve(d, weighted, self.tangent.scale)

    def _precondition(self) -> None:
        program, model, domain = self._program, self._model, self._program.domain
        self._resistance = model.resistance(self._point)
        rest = math.sqrt(self._curvature) * program.pad(domain.ones[: program.size]) / model.units
        rest = domain.backend.hypot(rest, math.sqrt(self._pull) * domain.ones)
        scale = domain.movable / domain.backend.hypot(self._resistance, rest)
        self.tangent = Tangent(program.equalities, self._point.dikin, scale)

    def _operator(self) -> Operator:
        program, tangent, hessian = self._program, self.tangent, self._hessian
        barrier = tangent.scale * self._resistance
        proximal = self._pull * program.pad(tangent.scale[: program.size])
        diagonal = barrier * barrier + proximal * tangent.scale
        project, objective = tangent.projector.project, program.objective
        # Differences are not symmetric, so CG on them may never end.
        exact = objective.functions.has_hessian
        last = math.inf if exact else objective.nhev + 5 * program.domain.size + 50

        def product(v: Array) -> Array:
            """The identity on the normal space, where CG would otherwise blow up rounding."""
            if objective.nhev > last:
                raise Stop(Status.BAD_HESSIAN)
            u = project(v)
            return project(tangent.scaled(hessian(tangent.unscaled(u))) + diagonal * u) + (v - u)

        return product
