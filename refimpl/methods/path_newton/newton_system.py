"""path-newton's Newton system by conjugate gradients: preconditioned, and damped on demand."""

import math

from refimpl.core.arrays import Array, Operator, norm
from refimpl.core.geometry.equalities import Tangent
from refimpl.core.geometry.program import Iterate, Program
from refimpl.core.merit import Merit
from refimpl.core.status import Status, Stop
from refimpl.krylov.capped_cg import capped_cg
from refimpl.methods.path_newton.model import Model
from spec.records.barrier import NewtonSolve

PATH_FORCING = 0.03  # CG's relative residual
DAMPING_TRIES = 60


class NewtonSystem:
    """The preconditioner keeps the equalities, and has the model's diagonal for the Hessian of f.

    It is diagonal on the barrier's axes, and exact for the variables near the boundary.
    """

    def __init__(self, program: Program, point: Iterate, model: Model, pull: Array | float) -> None:
        self._program, self._point, self._model = program, point, model
        self._pull = program.pad(
            (pull * program.domain.ones)[: program.size]
        )  # the curvature of the proximal term
        self._hessian = program.hessian(point)
        self._diagonal = model.diagonal(point, self._hessian)
        self._precondition()

    def slope(self, merit: Merit) -> tuple[Array, Array, Array]:
        """The multipliers, the merit's gradient with them, and its scaled projection."""
        gradient = merit.gradient(self._point)
        multipliers = self.tangent.multipliers(gradient)
        gradient = gradient + self._program.equalities.combine(multipliers)
        return multipliers, gradient, self.tangent.project(self.tangent.scaled(gradient))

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

    def restored(self, d: Array) -> Array:
        """d, and a correction for any rounding that the scaling or a larger x has left in A z."""
        equalities, z = self._program.equalities, self._point.x + d
        if equalities.excess(z) <= 10.0:
            return d
        return d + self.tangent.restoration(equalities.primal_residual(z))

    def multipliers_after(self, gradient: Array, d: Array) -> Array:
        """The change in the multipliers that goes with the step d."""
        if not self._program.equalities.count:
            return self._program.dual.multipliers
        added = (self._resistance**2 + self._pull) * d
        return self.tangent.multipliers(gradient + self._hessian(d) + added)

    def _precondition(self) -> None:
        program, model, domain = self._program, self._model, self._program.domain
        self._resistance = model.resistance(self._point)
        rest = domain.backend.sqrt(self._diagonal + self._pull)
        scale = domain.movable / domain.backend.hypot(self._resistance, rest)
        self.tangent = Tangent(program.equalities, self._point.dikin, scale)

    def _operator(self) -> Operator:
        program, tangent, hessian = self._program, self.tangent, self._hessian
        barrier = tangent.scale * self._resistance
        proximal = self._pull * tangent.scale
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
