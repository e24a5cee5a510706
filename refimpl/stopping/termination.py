"""Runs a method to its end: a solution, a stall, divergence or a wrong gradient."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic, cast

from refimpl.core.arrays import Array, norm
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.box import Box
from refimpl.core.geometry.kkt import KKTResidual, projected_gradient
from refimpl.core.geometry.program import Program
from refimpl.core.method import Curvature, GeometryT, Method, OptionsT, Steps, Task
from refimpl.core.noise import ROUNDINGS
from refimpl.core.scaling import borrowed_unit
from refimpl.core.status import Status, Stop
from refimpl.methods.barrier_curvature import size_of_f
from refimpl.stopping.continuation import ScaleFree
from refimpl.stopping.criterion import Criterion
from refimpl.stopping.gradient_check import audit_gradient, is_due, may_be_the_gradient
from refimpl.stopping.probes import gradient_error
from refimpl.stopping.progress import StallDetector
from refimpl.stopping.ray import RayScout
from spec.records import Point


class Termination(Generic[GeometryT, OptionsT]):
    def __init__(
        self,
        task: Task[GeometryT],
        method: Method[GeometryT, OptionsT],
        options: OptionsT,
        begin: Callable[[Point[Array]], None],
    ) -> None:
        self._task, self._method, self._options, self._begin = task, method, options, begin
        self._program: Program | None = (
            task.geometry if isinstance(task.geometry, Program) else None
        )

    def kkt_residual(self, point: Point[Array]) -> KKTResidual:
        if self._task.scale_free and self._program is None:
            return projected_gradient(self._task.box, point)
        return self._method.kkt_residual(self._task, point, self._options)

    def residual(self, point: Point[Array]) -> float:
        if self._task.scale_free and self._program is None:
            return self._task.box.residual(point)
        return self._own_residual(point)

    def _own_residual(self, point: Point[Array]) -> float:
        if self._method.fast and self._program is None:
            return self._task.box.residual(point)
        return self._method.kkt_residual(self._task, point, self._options).residual

    def steps(self, point: Point[Array]) -> Steps:
        functions, steps, taken = self._task.objective.functions, self._all_steps(point), 0
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                if self._program is not None and not self.residual(point) <= self._task.tol:
                    raise Stop(Status.STALLED) from None
                self._vet_the_gradient(point)
                return cast(Curvature | None, end.value)
            except Stop as stop:
                if may_be_the_gradient(stop.status, functions):
                    self._vet_the_gradient(point)
                raise
            yield step
            point = step.after
            if self._method.fast and functions.has_gradient and is_due(taken):
                self._vet_the_gradient(point)
            taken += 1

    def _all_steps(self, start: Point[Array]) -> Steps:
        method, options, task, program = self._method, self._options, self._task, self._program
        box = task.box if program is None else program.domain.box
        self._stalls, self._scout = (
            StallDetector(task.backend, start, box),
            RayScout(task.objective, box),
        )
        if not task.scale_free or program is not None:
            return self._watched(method.steps(task, start, options))
        first_order, boxed = replace(options, second_order=False), cast(Task[Box], task)

        def stage(point: Point[Array]) -> Steps:
            return self._watched(method.steps(task, point, first_order))

        second_order = options.second_order
        if second_order is None and method.certifies:
            second_order = True
        fast = method.fast and task.objective.functions.has_gradient
        criterion = Criterion(boxed, 2 / 3 if fast else 1 / 2)
        watch, largest_tol = self._stalls.require_bounded, method.tol_below / 2
        return ScaleFree(
            boxed, start, criterion, stage, self._begin, watch, largest_tol, second_order
        ).steps()

    def _watched(self, steps: Steps) -> Steps:
        task, program, parameters = self._task, self._program, None
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return cast(Curvature | None, end.value)
            yield step
            after, residual = step.after, partial(self._own_residual, step.after)
            if program is None:
                self._stalls.observe(after, task.search.noise.level(after), residual)
                if not self._method.fast:
                    self._scout.observe(after)
                continue
            weight = task.parameters.unit * task.parameters.mu if task.parameters else 0.0
            merit = Point(after.x, after.f + weight * program.interior(after).barrier, after.g)
            if task.parameters is not parameters:
                self._stalls = StallDetector(task.backend, merit, program.domain.box)
                parameters = task.parameters
            self._stalls.observe(merit, ROUNDINGS * task.backend.eps * abs(merit.f), residual)
            if not (program.domain.blocks or program.equalities.count):
                self._scout.observe(after)

    def _vet_the_gradient(self, point: Point[Array]) -> None:
        task, objective, backend = self._task, self._task.objective, self._task.backend
        if self._program is None:
            boxed = cast(Task[Box], task)
            if objective.functions.has_gradient:
                audit_gradient(boxed, point, task.asked or 0.0)
            elif (
                not task.scale_free
                and backend.largest(gradient_error(boxed, point)) > 10 * task.tol
            ):
                raise Stop(Status.STALLED)
            return
        assert isinstance(objective, InteriorObjective)
        iterate, point = self._program.interior(point), self._program.without_slacks(point)
        x, box = objective.surroundings(point.x)
        size = max(backend.largest(abs(x)), borrowed_unit(backend, objective.typical_x))
        probe = Task(box, objective, task.rng, task.tol / size, 0.0)
        if objective.functions.has_gradient:
            point = objective.point(objective.sample(x)) if self._program.domain.blocks else point
            audit_gradient(probe, point, (task.asked or 0.0) / size)
            return
        error = gradient_error(probe, Point(x, objective.sample(x).f, point.g))
        error, dikin = self._program.pad(error), iterate.dikin
        longest = backend.largest(backend.where(dikin.domain.conic, dikin.radii, 0.0))
        lengths = backend.minimum(backend.where(dikin.domain.conic, longest, dikin.radii), size)
        limit = 10 * task.tol
        if task.asked is None:
            limit = max(
                limit, backend.eps**0.25 * size_of_f(cast(Task[Program], task), iterate, size)
            )
        if not norm(lengths * error) <= limit:
            raise Stop(Status.STALLED)
