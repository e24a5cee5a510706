"""Names the likely cause of a departure, by making each usual mistake and seeing which fits."""

import math
from collections.abc import Iterator

import numpy as np

from refimpl.core.arrays import HostVector
from refimpl.core.status import Status
from refimpl.reference.departure import Finding, Step, is_power
from refimpl.reference.newton_mr_mistakes import mistakes
from refimpl.reference.runs import Outcome
from spec.examples import Float
from spec.problem.rounding import norm
from spec.problem.sets import projected_gradient
from spec.records import NewtonMRStep
from spec.trace.digits import Digits

PARAMETERS = ("rho", "zeta", "theta", "eta", "delta", "varsigma", "beta")


def named(outcome: Outcome) -> str:
    return f"a step of kind {outcome.kind!r} and size {outcome.alpha:.6g}"


def difference(step: Step) -> str:
    """What the candidate did, beside what the reference did."""
    exact = step.exact
    if not np.isfinite(step.after).all():
        return "the iterate is not finite"
    if exact.result is not None:
        return f"it goes on, but the reference stops here ({Status(exact.result.status).name})"
    i, size = int(np.argmax(np.abs(step.after - exact.x))), step.size_along(exact.direction)
    if too_few_digits(step.after, exact.x, step.reference.dtype) or _same(size, exact.alpha):
        theirs = "nearly the same step"
    else:
        theirs = "another direction" if size is None else f"the same direction, but size {size:.6g}"
    entry = f"x[{i}] is {step.after[i]:.17g}, not {exact.x[i]:.17g}"
    return f"the reference takes {named(exact)}. The candidate has {theirs}: {entry}"


def diagnose(step: Step) -> Finding | None:
    exact = step.exact
    if not np.isfinite(step.after).all():
        return None
    if exact.step is None:
        return Finding("stopping test", f"it is too strict. {_residual(step)}")
    if found := too_few_digits(step.after, exact.x, step.reference.dtype):
        return found
    if not step.feasible and not step.reference.has_barrier:
        i = int(np.argmax((step.after < step.problem.lower) | (step.after > step.problem.upper)))
        return Finding("projection", f"x[{i}] is outside its bounds")
    if (size := step.size_along(exact.direction)) is not None:
        return _line_search(step, size)
    if step.size_along(-exact.direction) is not None:
        return Finding("Krylov solver", "the direction has the wrong sign")
    if isinstance(exact.step, NewtonMRStep) and (found := next(mistakes(step), None)):
        return found
    if changed := next(_other_parameters(step), None):
        return Finding("parameter", changed)
    return _by_elimination(step)


def too_few_digits(x: HostVector, expected: HostVector, dtype: Float) -> Finding | None:
    """The iterate before was cut short too, and a step may enlarge that error."""
    digits = Digits(dtype)
    digits.add(x)
    near = norm(x - expected) <= 10.0 ** (2 - digits.most) * norm(expected)
    return Finding("digits", digits.advice()) if near and digits.advice() else None


def early_stop(step: Step) -> Finding:
    """For a success that the reference does not grant."""
    problem, x, tol = step.problem, step.before, step.reference.tol
    if step.exact.kind == "oracle":
        return Finding("stopping test", "x is a saddle. Look for negative curvature before a stop")
    largest = np.abs(projected_gradient(x, problem.jac(x), problem.lower, problem.upper)).max()
    advice = f"it is too loose. {_residual(step)}"
    if largest <= tol:
        advice += ". No entry of the projected gradient exceeds tol, so check which norm it takes"
    return Finding("stopping test", advice)


def _residual(step: Step) -> str:
    certificate = step.reference.certificate(step.before)
    condition, tol = certificate.condition, step.reference.tol
    return f"The residual of {condition} is {certificate.residual:.3g} here, and tol is {tol:.3g}"


def _same(size: float | None, other: float) -> bool:
    return size is not None and math.isclose(size, other, rel_tol=1e-4)


def _line_search(step: Step, size: float) -> Finding | None:
    ours, given = step.exact.alpha, step.exact.parameters
    name = "theta" if "eps_h" in given or "beta" in given else "zeta"
    if _same(size, ours) or name not in given:
        return None
    factor = given[name]
    if not is_power(size, factor):
        advice = f"{size:.6g} is no power of the line search's factor, {name} = {factor:g}"
        return Finding("parameter", f"{advice}. Check that, and the length of the direction")
    if size > max(ours, 1.0) and step.exact.kind != "NPC":
        advice = "it lengthens a step that may only be shortened"
    elif size > ours and step.raises_f and not step.reference.has_barrier:
        advice = "it accepts a step that raises f. Check the signs in the test of decrease"
    elif size > ours:
        advice = "it accepts too small a decrease. Check the sign and the terms of that test"
    elif ours > 1.0 and _same(size, 1.0):
        advice = "it does not lengthen a step of negative curvature (Smee-Roosta Algorithm 6)"
    else:
        advice = "it passes over a longer step that meets the test of decrease"
    changed = next(_other_parameters(step), None)
    return Finding("line search", f"{advice}. Or else {changed}" if changed else advice)


def _other_parameters(step: Step) -> Iterator[str]:
    """Each change of one parameter with which the reference takes the candidate's step."""
    if not step.reference.restarts:
        return
    given = {k: v for k, v in step.exact.parameters.items() if k in PARAMETERS and v}
    given["tol"] = step.reference.tol
    for name, value in given.items():
        mistaken = (math.sqrt(value), value**2, 2 * value, value / 2, 10 * value, value / 10)
        for other in dict.fromkeys((*mistaken, *given.values())):
            outcome = step.reference.step_with(step.before, name, other)
            if outcome is not None and step.matches(outcome):
                yield f"the reference takes this step with {name} = {other:g} in place of {value:g}"


def _by_elimination(step: Step) -> Finding | None:
    record = vars(step.exact.step)
    block = record.get("inactive") or record.get("block")
    if block is None:
        return None
    error = np.abs(step.after - step.exact.x)
    still = (step.moved == 0.0) != (step.exact.x == step.before)
    for i in np.flatnonzero(still & (error >= error.max() / 100)):
        side = "inactive" if i in block.indices else "active"
        return Finding("active set", f"x[{i}] is {side}, but only one of the two steps moves it")
    advice = "no usual mistake gives this direction. Check its recurrences and the Hessian product"
    return Finding("Krylov solver", f"{advice}. With full records, verify says which lemma broke")
