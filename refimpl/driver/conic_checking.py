"""Checked mode for the barrier methods: their standard form as a problem that `spec` can read."""

import dataclasses
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np

from refimpl.core.arrays import Array, Backend, HostVector, Operator, to_host
from refimpl.core.differences.interior import InteriorObjective
from refimpl.core.geometry.barrier import Barrier
from refimpl.core.geometry.domain import Domain
from refimpl.core.objective import Sample
from refimpl.core.options import Options
from refimpl.driver.checking import box_problem
from refimpl.driver.inputs import Request
from refimpl.driver.standard_form import StandardForm
from spec.problem.cones import Cone, factors
from spec.problem.conic import ConicProblem


def _host(v: Array) -> HostVector:
    return to_host(v).astype(np.float64, copy=False)


class _HostCone:
    """A user's cone is called with their kind of array."""

    def __init__(self, cone: Barrier, backend: Backend) -> None:
        self._cone, self._adopt = cone, backend.adopt
        self.size, self.degree, self.interior_point = cone.size, cone.degree, cone.interior_point

    def barrier(self, x: HostVector) -> float:
        return self._cone.barrier(self._adopt(x, "x"))

    def gradient(self, x: HostVector) -> HostVector:
        return _host(self._cone.gradient(self._adopt(x, "x")))

    def hessp(self, x: HostVector, v: HostVector) -> HostVector:
        return _host(self._cone.hessp(self._adopt(x, "x"), self._adopt(v, "v")))


def conic_problem(
    request: Request, form: StandardForm, own: Domain, interior: Array, options: Options
) -> ConicProblem:
    """It has an objective of its own, so checking changes no count. Outside the cone f is NaN."""
    functions, n, size = request.functions, form.size, form.lower.size
    backend = functions.backend
    objective = InteriorObjective(functions, own, interior)

    def pad(v: Array) -> HostVector:
        return np.concatenate([_host(v), np.zeros(size - n)])

    @lru_cache(maxsize=1)
    def sample(key: bytes) -> Sample:
        x = backend.adopt(np.frombuffer(key)[:n], "x")
        if own.barrier(x) == math.inf:
            return Sample(x, math.nan, math.nan * x)
        return objective.sample(x)

    @lru_cache(maxsize=1)
    def hessian(key: bytes) -> Operator:
        if math.isnan(sample(key).f):
            return lambda v: math.nan * v
        return objective.hessian(objective.point(sample(key)))

    cones: Sequence[Cone] = [
        cast(Cone, cone) if cone.kind else _HostCone(cone, backend) for cone in form.cones
    ]
    lower, upper, target = (
        v.astype(backend.host_dtype).astype(np.float64)
        for v in (form.lower, form.upper, form.target)
    )
    lifted = dataclasses.replace(
        box_problem(request, options),
        fun=lambda z: sample(z.tobytes()).f,
        jac=lambda z: pad(objective.point(sample(z.tobytes())).g),
        hessp=lambda z, v: pad(hessian(z.tobytes())(backend.adopt(v[:n], "v"))),
        lower=lower,
        upper=upper,
    )
    return ConicProblem(
        **vars(lifted),
        matrix=form.matrix.toarray() if math.prod(form.matrix.shape) < 1e5 else form.matrix,
        target=target,
        factors=tuple(factors(*cones)),
    )
