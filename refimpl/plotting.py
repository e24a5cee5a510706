"""A picture of how runs went."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from refimpl.core.arrays import HostVector
from refimpl.driver.inputs import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXES = ("oracle calls", "iterations", "seconds", "nfev", "njev", "nhev")
PANELS = {"fun": "objective", "residual": "residual"}


def plot_history(
    results: object, path: str | PathLike[str] | None = None, *, against: str = "oracle calls"
) -> "Figure":
    """Plot the objective and the residual of one run, or of several.

    Parameters
    ----------
    results : result, fit, or a dict or list of them
        From `minimize` or a fitting function. A dict's keys label the curves.
    path : str or path, optional
        Where to save the figure. Without one it belongs to pyplot, so a notebook or
        `matplotlib.pyplot.show()` shows it.
    against : {"oracle calls", "iterations", "seconds", "nfev", "njev", "nhev"}
        The horizontal axis. As Smee and Roosta count oracle calls, a value or a gradient is one,
        and a Hessian product is two.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for the objective, and one for the residual.

    Raises
    ------
    ImportError
        If matplotlib is not installed.
    TypeError
        If a result has no history.
    ValueError
        If there is no result, or `against` is unknown.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from refimpl import minimize
    >>> figure = plot_history(minimize(rosen, [0.0, 0.0]), "history.png", against="nfev")
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['objective', 'residual']
    """
    if against not in AXES:
        raise ValueError(f"unknown against={against!r}. {suggestion(against, AXES)}")
    histories = {label: _history(run) for label, run in _labelled(results).items()}
    if not histories:
        raise ValueError("results is empty")
    figure = new_figure(managed=path is None)
    for index, (key, title) in enumerate(PANELS.items(), start=1):
        axes = figure.add_subplot(1, len(PANELS), index, xlabel=against, ylabel=title)
        for label, history in histories.items():
            axes.plot(_abscissa(history, against), history[key], ".-", markevery=[-1], label=label)
        values = np.concatenate([history[key] for history in histories.values()])
        if values.min() >= 0.0 and values.max() > 10 * values.min():
            axes.set_yscale("log")
        axes.grid(alpha=0.3)
    if any(histories):
        figure.axes[0].legend()
    if path is not None:
        figure.savefig(path)
    return figure


def _labelled(results: object) -> dict[str, object]:
    if isinstance(results, Mapping) and not isinstance(results, OptimizeResult):
        return {str(label): run for label, run in results.items()}
    if isinstance(results, list | tuple):
        return {f"run {i}": run for i, run in enumerate(results)}
    return {"": results}


def _history(run: object) -> Mapping[str, HostVector]:
    history = getattr(getattr(run, "result", run), "history", None)
    if not isinstance(history, Mapping):
        raise TypeError(
            f"results must come from refimpl, but a {type(run).__name__} has no history"
        )
    return history


def _abscissa(history: Mapping[str, HostVector], against: str) -> HostVector:
    if against == "oracle calls":
        return history["nfev"] + history["njev"] + 2 * history["nhev"]
    return np.arange(float(len(history["fun"]))) if against == "iterations" else history[against]


def new_figure(managed: bool) -> "Figure":
    try:
        from matplotlib import pyplot
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("a plot needs matplotlib: pip install matplotlib") from None
    return (pyplot.figure if managed else Figure)(figsize=(9, 3.5), layout="constrained")
