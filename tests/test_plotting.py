import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, rosen, rosen_der, rosen_hess_prod

from refimpl import minimize, models
from refimpl.plotting import plot_history

RESULT = minimize(rosen, [-1.2, 1.0], jac=rosen_der, hessp=rosen_hess_prod)


def test_one_call_saves_the_history(tmp_path):
    figure = plot_history(RESULT, tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    history, (objective, residual) = RESULT.history, figure.axes
    calls, values = objective.lines[0].get_data()
    assert (calls == history["nfev"] + history["njev"] + 2 * history["nhev"]).all()
    assert (values == history["fun"]).all()
    assert (residual.lines[0].get_ydata() == history["residual"]).all()
    assert (residual.get_yscale(), objective.get_legend()) == ("log", None)


@pytest.mark.parametrize(("wrap", "labels"), [(dict, ["a", "b"]), (None, ["run 0", "run 1"])])
@pytest.mark.parametrize("against", ["iterations", "seconds"])
def test_several_runs_and_a_fit_on_one_open_figure(wrap, labels, against):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    runs = {"a": minimize(np.cos, [1.0]), "b": models.nnls([[1.0]], [1.0])}
    figure = plot_history(runs if wrap else list(runs.values()), against=against)
    assert figure is pyplot.gcf()
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == labels
    assert figure.axes[0].get_yscale() == "linear"  # the cosine goes negative
    pyplot.close(figure)


def test_bad_input_is_named(monkeypatch):
    with pytest.raises(ValueError, match="Did you mean 'seconds'"):
        plot_history(RESULT, against="second")
    with pytest.raises(ValueError, match="empty"):
        plot_history([])
    with pytest.raises(TypeError, match="no history"):
        plot_history(OptimizeResult(x=1))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot_history(RESULT)


def test_matplotlib_is_imported_only_when_used(request):
    code = "import sys, refimpl.plotting, refimpl.models; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=request.config.rootpath).returncode == 0
