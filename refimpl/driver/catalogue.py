"""The methods, by name."""

from collections.abc import Callable
from functools import partial

from refimpl.driver.bounded import Bounded
from refimpl.driver.conic import Conic
from refimpl.driver.inputs import Request
from refimpl.driver.run import Run
from refimpl.methods.baselines.fista import FISTA
from refimpl.methods.baselines.projected_gradient import PROJECTED_GRADIENT
from refimpl.methods.baselines.projected_momentum import PROJECTED_MOMENTUM
from refimpl.methods.face_newton.method import FACE_NEWTON
from refimpl.methods.papers.he_lu import CONIC_BARRIER_NEWTON_CG
from refimpl.methods.papers.oneill_wright import LOG_BARRIER_NEWTON_CG
from refimpl.methods.papers.smee_roosta import NEWTON_MR, NEWTON_MR_LOCAL, NEWTON_MR_MINIMAL
from refimpl.methods.papers.xie_wright import PROJECTED_NEWTON_CG
from refimpl.methods.path_newton.method import PATH_NEWTON

BOUNDED: dict[str, Callable[[Request], Run]] = {
    "face-newton": partial(Run, formulate=Bounded, method=FACE_NEWTON),
    "newton-mr": partial(Run, formulate=Bounded, method=NEWTON_MR),
    "newton-mr-minimal": partial(Run, formulate=Bounded, method=NEWTON_MR_MINIMAL),
    "newton-mr-local": partial(Run, formulate=Bounded, method=NEWTON_MR_LOCAL),
    "projected-newton-cg": partial(Run, formulate=Bounded, method=PROJECTED_NEWTON_CG),
    "projected-gradient": partial(Run, formulate=Bounded, method=PROJECTED_GRADIENT),
    "fista": partial(Run, formulate=Bounded, method=FISTA),
    "projected-momentum": partial(Run, formulate=Bounded, method=PROJECTED_MOMENTUM),
}
CONIC: dict[str, Callable[[Request], Run]] = {
    "path-newton": partial(Run, formulate=Conic, method=PATH_NEWTON),
    "conic-barrier-newton-cg": partial(Run, formulate=Conic, method=CONIC_BARRIER_NEWTON_CG),
    "log-barrier-newton-cg": partial(Run, formulate=Conic, method=LOG_BARRIER_NEWTON_CG),
}
METHODS = BOUNDED | CONIC
