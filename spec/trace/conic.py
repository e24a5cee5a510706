"""The standard form of a barrier method's problem, to and from a trace's header."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import TypeAlias, cast, get_args

import numpy as np

from spec.problem import cones
from spec.problem.bounded import Problem
from spec.problem.conic import ConicProblem
from spec.problem.rounding import Vector
from spec.trace.entries import Cone, ConeKind, StandardForm
from spec.trace.lines import Malformed

# Makes a cone from its kind and size. spec judges barriers, and has none of its own.
Builder: TypeAlias = Callable[[str, int], cones.Cone]

ENTRIES = 10**7  # of the matrix, which is written densely


def standard_form(problem: ConicProblem, n: int) -> StandardForm[Vector]:
    kinds = [getattr(factor.cone, "kind", None) for factor in problem.factors]
    if not set(kinds) <= set(get_args(ConeKind)):
        raise ValueError("a trace cannot hold a cone of your own")
    if math.prod(problem.matrix.shape) > ENTRIES:
        raise ValueError(f"a trace cannot hold constraints with more than {ENTRIES} entries")
    rows = problem.matrix if isinstance(problem.matrix, np.ndarray) else problem.matrix.toarray()
    parts = (
        Cone(cast(ConeKind, kind), factor.cone.size)
        for kind, factor in zip(kinds, problem.factors, strict=True)
    )
    return StandardForm(tuple(parts), tuple(rows), problem.target, problem.lower.size - n)


def conic_problem(
    plain: Problem, form: StandardForm[Vector], build: Builder | None
) -> ConicProblem:
    """`plain` has the bounds and the functions of z."""
    size, target = plain.lower.size, np.zeros(0) if form.target is None else form.target
    n, rows = size - form.slacks, len(form.matrix)
    if rows != target.size:
        raise Malformed(f"Header.constraints has {rows} rows, but {target.size} targets")
    if sum(cone.size for cone in form.cones) not in (0, n):
        raise Malformed(f"the sizes of Header.constraints.cones do not add up to {n}")
    if form.cones and build is None:
        raise Malformed("spec has no cones of its own, so use refimpl.verify for this trace")
    try:
        parts = [build(cone.kind, cone.size) for cone in form.cones if build]
    except ValueError as error:
        raise Malformed(f"Header.constraints.cones: {error}") from None
    return ConicProblem(
        **{field.name: getattr(plain, field.name) for field in fields(plain)},
        matrix=np.array(form.matrix).reshape(rows, size),
        target=target,
        factors=tuple(cones.factors(*parts)),
    )
