"""What the user asked of the solver. Contracts judge a run against this, and not its records."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Request:
    """The arguments of one run, as the user gave them.

    Parameters
    ----------
    method : str
        The name of the method.
    x0 : ndarray
        The start, flat and without slacks. It may be infeasible.
    tol : float or None
        None asks for the default stop.
    options : mapping
        The options that are numbers or booleans, such as ``rtol``. Any other has its default.

    Examples
    --------
    >>> import numpy as np
    >>> Request("newton-mr", np.ones(3), 1e-6, {"rho": 0.1}).options.get("zeta", 0.5)
    0.5
    """

    method: str
    x0: NDArray[np.float64]
    tol: float | None
    options: Mapping[str, float] = field(default_factory=dict)
