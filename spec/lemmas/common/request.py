"""A run is the one that was asked for: its start, method, tolerance and options.

The other contracts judge a step by the parameters that its record states. These tie the
parameters to the request. An option that was left out has its default from docs/methods.md.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from spec.engine.context import Context, RecordCase
from spec.engine.contract import Claim, Claims, close, contract, fact, require
from spec.engine.request import Request
from spec.problem import rounding
from spec.problem.bounded import Problem
from spec.problem.conic import ConicProblem
from spec.problem.rounding import Vector
from spec.records import (
    CappedCGRun,
    FaceStep,
    Finish,
    NewtonCGStep,
    NewtonMRStep,
    OracleRun,
    Probe,
    Step,
)
from spec.records.barrier import (
    BarrierParameters,
    ConicBarrierStep,
    InteriorFinish,
    LogBarrierStep,
    PathStep,
)
from spec.records.baselines import FistaStep, GradientStep, MomentumStep

METHODS_PAGE = "docs/methods.md"
FAILURE_PROBABILITY = 1e-6  # of a certificate, unless the option `delta` sets it
WELL_INSIDE = 1e-3  # of the size of x. A barrier method may move a start that is less far inside

_MR = {"rho": 1e-4, "zeta": 0.5, "theta": 1.0, "eta": 0.0}
_CG = {"theta": 0.5, "zeta": 0.5, "eta": 0.2}
_PROXIMAL = {"alpha": 1.0, "zeta": 0.5}

# For each method: the class of its own steps, its certificate with a tol, and its defaults.
METHODS: dict[str, tuple[type, str, Mapping[str, float]]] = {
    "face-newton": (FaceStep, "projected gradient", {}),
    "newton-mr": (NewtonMRStep, "Smee-Roosta (7)", _MR),
    "newton-mr-minimal": (NewtonMRStep, "Smee-Roosta (7)", _MR | {"eta": 1e-2, "varsigma": 1e-8}),
    "newton-mr-local": (NewtonMRStep, "Smee-Roosta (7)", _MR),
    "projected-newton-cg": (NewtonCGStep, "Xie-Wright (35)", _CG | {"zeta_hat": 0.0}),
    "projected-gradient": (GradientStep, "projected gradient", {"rho": 1e-4, "zeta": 0.5}),
    "fista": (FistaStep, "projected gradient", _PROXIMAL),
    "projected-momentum": (MomentumStep, "projected gradient", _PROXIMAL | {"beta": 0.9}),
    "path-newton": (PathStep, "He-Lu Definition 2", {}),
    "conic-barrier-newton-cg": (ConicBarrierStep, "He-Lu Definition 2", _CG | {"beta": 0.5}),
    "log-barrier-newton-cg": (
        LogBarrierStep,
        "O'Neill-Wright (6)",
        _CG | {"beta": 0.9, "zeta_bar": 0.5},
    ),
}
ALGORITHMS = {"newton-mr-minimal": 1, "newton-mr": 2, "newton-mr-local": 4}
CERTIFYING = ("projected-newton-cg", "conic-barrier-newton-cg", "log-barrier-newton-cg")


def _request(context: Context) -> Request:
    require(context.request is not None, "the request")
    assert context.request is not None
    return context.request


class FirstPoint(RecordCase[Vector]):
    """The first iterate of a run."""


def _with_slacks(problem: ConicProblem, x: Vector) -> Vector:
    """Each slack is in one row, which gives its value."""
    z = np.append(x, np.zeros(problem.lower.size - x.size))
    slacks = np.arange(z.size) >= x.size
    coefficients = problem.matrix @ slacks.astype(float)
    squares = np.where(slacks, coefficients @ problem.matrix, 1.0)
    return np.where(slacks, ((problem.target - problem.matrix @ z) @ problem.matrix) / squares, z)


def _is_well_inside(problem: ConicProblem, z: Vector) -> bool:
    size = np.abs(z).max() or 1.0
    margin, (low, high) = WELL_INSIDE * size, problem.intervals
    in_cones = all(
        factor.contains(z[factor.span] - margin * centre / np.abs(centre).max())
        for factor in problem.curved
        for centre in [factor.cone.interior_point()]
    )
    in_box = (problem.lower <= z) & (z <= problem.upper) & (low < z - margin) & (z + margin < high)
    residual = np.abs(problem.matrix @ z - problem.target).max(initial=0.0)
    return bool(in_cones and in_box.all() and residual <= problem.eps * size)


@contract("request.start", METHODS_PAGE)
def run_starts_at_x0(case: FirstPoint) -> Claims:
    """A run starts at x0, moved into its bounds. A barrier method keeps an x0 that is interior."""
    problem: Problem = case.problem
    x0 = _request(case.context).x0.astype(problem.dtype).astype(np.float64)
    if isinstance(problem, ConicProblem):
        require(_is_well_inside(problem, _with_slacks(problem, x0)), "a strictly feasible x0")
        allowance = rounding.operations(case.eps, x0.size) * np.abs(x0).max()
    else:
        x0, allowance = np.clip(x0, problem.lower, problem.upper), 0.0
    yield Claim(
        "|the first iterate - x0| = 0", np.abs(case.record[: x0.size] - x0).max(), 0.0, allowance
    )


class Requested(RecordCase[object]):
    """A step or the last record, beside the request."""

    @property
    def request(self) -> Request:
        request = _request(self.context)
        require(request.method in METHODS, "one of our methods")
        return request

    @property
    def options(self) -> Mapping[str, float]:
        return {**METHODS[self.request.method][2], **self.request.options}

    def equal(self, name: str, told: float, asked: float) -> Claim:
        """A parameter may be worked out from a norm, in the solver's precision."""
        allowance = rounding.operations(self.eps, self.problem.lower.size) * abs(asked)
        return close(f"{name} = {told:g} against {asked:g}", told, asked, allowance)


class RequestedStep(Requested):
    pass


class RequestedEnd(Requested):
    record: Finish[Vector] | InteriorFinish[Vector]


def _may_take(method: str, step: object) -> bool:
    """Its own steps, face-newton's safeguard, and those that leave a stationary point."""
    if isinstance(step, NewtonMRStep):
        return step.parameters.algorithm == ALGORITHMS.get(method)
    if isinstance(step, NewtonCGStep) and step.borrowed:
        return method in ALGORITHMS and step.kind == "oracle"
    if isinstance(step, NewtonCGStep) and method == "face-newton":
        return True
    of_the_stop = (
        isinstance(step, FaceStep) or (isinstance(step, PathStep) and step.mu == 0.0)
    ) and step.kind == "escape"
    return of_the_stop or isinstance(step, METHODS[method][0])


@contract("request.method", METHODS_PAGE)
def step_is_the_methods(case: RequestedStep) -> Claims:
    """Each step is of the method that was asked for, and comes within maxiter."""
    step, method = case.record, case.request.method
    require(type(step) is not Step, "a record that names its method")
    yield fact(f"the step is one of {method}'s", _may_take(method, step))
    if "maxiter" in case.options:
        yield Claim("steps <= maxiter", case.context.ledger.iteration + 1, case.options["maxiter"])


def _barrier_parameters(
    p: BarrierParameters, options: Mapping[str, float], request: Request
) -> Iterator[tuple[str, float, float]]:
    for name in ("theta", "zeta", "eta", "zeta_bar"):
        yield name, getattr(p, name), options.get(name, getattr(p, name))
    yield "beta", p.beta, request.options.get("beta", max(options["beta"], math.sqrt(p.eps)))
    if request.tol is not None:
        yield from (("eps", p.eps, request.tol), ("unit", p.unit, 1.0))


def _parameters(case: Requested) -> Iterator[tuple[str, float, float]]:
    """The name of each parameter that a step states, its value, and the value asked for."""
    step, request, options = case.record, case.request, case.options
    tol, own = request.tol, isinstance(step, METHODS[request.method][0])
    if isinstance(step, NewtonMRStep) and own:
        p = step.parameters
        yield "eps", p.eps, p.eps if tol is None else math.sqrt(tol)
        yield "delta", p.delta, options.get("delta", p.eps)
        yield from ((k, getattr(p, k), options.get(k, 0.0)) for k in ("rho", "zeta", "varsigma"))
        if step.minres is not None:  # a record may leave theta and eta out, but not their effect
            size = min(rounding.norm(step.minres.g), 1.0) if p.algorithm == 4 else p.eps
            yield "MINRES's eta", step.minres.eta, options["eta"] or options["theta"] * size
    elif isinstance(step, NewtonCGStep):
        q, asked = step.parameters, options if own else _CG
        yield "eps_g", q.eps_g, q.eps_g if tol is None else tol if tol < 1.0 else 0.5
        yield "eps_h", q.eps_h, math.sqrt(q.eps_g)
        yield from ((name, getattr(q, name), asked[name]) for name in _CG)
        if isinstance(step.inner, CappedCGRun):  # a failed search tightens it
            yield (
                "zeta_hat",
                step.inner.zeta_hat,
                min(abs(step.inner.zeta_hat), asked.get("zeta_hat", 0.0)),
            )
    elif isinstance(step, LogBarrierStep | ConicBarrierStep) and own:
        yield from _barrier_parameters(step.parameters, options, request)
        if isinstance(step.inner, CappedCGRun):
            yield "zeta_hat", step.inner.zeta_hat, 0.0
    elif isinstance(step, GradientStep) and own:
        yield from (("rho", step.rho, options["rho"]), ("zeta", step.zeta, options["zeta"]))
    elif isinstance(step, FistaStep | MomentumStep) and own:
        trial, first = step.proximal.trial, case.context.ledger.iteration == 0
        yield "alpha", trial, options["alpha"] if first else min(trial, options["alpha"])
        yield "zeta", step.proximal.zeta, options["zeta"]
        if isinstance(step, MomentumStep):
            yield "beta", step.beta, options["beta"]
    elif isinstance(step, FaceStep) and tol is not None:
        yield "tol", step.tol, tol


@contract("request.parameters", METHODS_PAGE)
def parameters_are_as_asked(case: RequestedStep) -> Claims:
    """A step's tolerance and parameters are those that were asked for, or the defaults."""
    for name, told, asked in _parameters(case):
        yield case.equal(name, told, asked)


@contract("request.tolerance", METHODS_PAGE)
def certificate_is_for_the_tol_asked(case: RequestedEnd) -> Claims:
    """With a tol, the certificate is the method's own condition at that tol."""
    finish, request = case.record, _request(case.context)
    require(request.tol is not None, "a tol from the user")
    tol = request.tol or 0.0
    yield case.equal("tol", finish.tol, tol)
    if request.method not in METHODS:
        return
    condition = METHODS[request.method][1]
    yield fact(f"the condition is {condition}", finish.condition.startswith(condition))
    if isinstance(finish, Finish) and request.method in ALGORITHMS:
        yield case.equal("the radius", finish.radius, case.options.get("delta", math.sqrt(tol)))
    if isinstance(finish, InteriorFinish) and finish.parameters and "beta" in case.options:
        for name, told, asked in _barrier_parameters(finish.parameters, case.options, request):
            yield case.equal(name, told, asked)


@contract("request.curvature", METHODS_PAGE)
def curvature_is_certified_as_asked(case: RequestedEnd) -> Claims:
    """A success has a full certificate of curvature if one was asked for, at the risk asked for."""
    finish, request, options = case.record, case.request, case.options
    require(finish.success, "a success")
    run: OracleRun[Vector] | None
    run = finish.probe.run if isinstance(finish.probe, Probe) else finish.probe
    if options.get("second_order", request.method in CERTIFYING):
        full = finish.curvature is not None and (run is None or run.exit != "budget")
        yield fact("curvature is certified in full", full)
    if run is not None:
        risk = options.get("delta") if request.method in CERTIFYING else None
        risk = risk or FAILURE_PROBABILITY
        yield Claim("the oracle's delta <= that asked for", run.delta, risk, case.eps * risk)
        if isinstance(finish, Finish) and request.tol:
            eps = math.sqrt(request.tol)
            yield Claim("the oracle's eps <= sqrt(tol)", run.eps, eps, 4 * case.eps * eps)
