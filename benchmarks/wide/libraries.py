"""Fits inside scikit-learn and statsmodels on their own data, with their minimiser swapped."""

import sys
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

from sklearn import datasets
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.linear_model import HuberRegressor, LogisticRegression
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale


@contextmanager
def swapped(minimize):
    """Send the libraries' calls of L-BFGS-B to a function like `scipy.optimize.minimize`."""

    def fmin_l_bfgs_b(
        func, x0, *, args, bounds, callback, approx_grad, epsilon, maxiter, **printing
    ):
        if not approx_grad or printing.keys() - {"iprint", "disp"}:
            raise NotImplementedError("only SARIMAX's call, which has no gradient, is translated")
        options = {"eps": epsilon, "maxiter": maxiter}
        result = minimize(
            func,
            x0,
            args=args,
            method="L-BFGS-B",
            bounds=bounds,
            callback=callback,
            options=options,
        )
        details = {"grad": result.jac, "funcalls": result.nfev, "nit": result.nit}
        return result.x, result.fun, {"warnflag": 0 if result.success else 2, **details}

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(patch("scipy.optimize.minimize", minimize))
        stack.enter_context(patch("scipy.optimize.fmin_l_bfgs_b", fmin_l_bfgs_b))
        # This module has its own reference to SciPy's function.
        if smoothing := sys.modules.get("statsmodels.tsa.holtwinters.model"):
            stack.enter_context(patch.object(smoothing, "minimize", minimize))
        yield


def estimator_fit(estimator, data, rows=None, scaled=True):
    features, target = getattr(datasets, f"load_{data}")(return_X_y=True)
    return partial(estimator.fit, (scale(features) if scaled else features)[:rows], target[:rows])


def series(data, column):
    import statsmodels.api as sm

    table = getattr(sm.datasets, data).load_pandas().data
    # The first column of the El Nino table is the year, and the others are its months.
    return table.to_numpy()[:, 1:].ravel() if column is None else table[column].to_numpy(float)


def sarimax(data, column=None, length=None, **model):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    values = series(data, column)[:length]
    return lambda: SARIMAX(values, **model).fit(disp=False)


def smoothing(data, column=None, length=None, **model):
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    values = series(data, column)[:length]
    return lambda: ExponentialSmoothing(values, **model).fit()


def regressor(kernel, **settings):
    kernel = 1.0 * kernel + WhiteKernel()
    return GaussianProcessRegressor(kernel, normalize_y=True, random_state=0, **settings)


NETWORK = {"solver": "lbfgs", "random_state": 0, "max_iter": 2000}

# Each entry loads its data, and returns the fit that is timed.
FITS = {
    "GP, a scale per feature, diabetes": lambda: estimator_fit(
        regressor(RBF([1.0] * 10)), "diabetes", 150
    ),
    "GP, Matern with 3 restarts, diabetes": lambda: estimator_fit(
        regressor(Matern(), n_restarts_optimizer=3), "diabetes", 150
    ),
    "GP classifier, cancer": lambda: estimator_fit(
        GaussianProcessClassifier(1.0 * RBF()), "breast_cancer", 200
    ),
    "logistic, cancer": lambda: estimator_fit(LogisticRegression(), "breast_cancer"),
    "logistic, digits": lambda: estimator_fit(LogisticRegression(), "digits"),
    "logistic, unscaled wine": lambda: estimator_fit(
        LogisticRegression(max_iter=10_000), "wine", scaled=False
    ),
    "Huber, diabetes": lambda: estimator_fit(HuberRegressor(), "diabetes"),
    "MLP, ReLU, iris": lambda: estimator_fit(MLPClassifier((10,), **NETWORK), "iris"),
    "MLP, tanh, diabetes": lambda: estimator_fit(
        MLPRegressor(hidden_layer_sizes=(5,), activation="tanh", alpha=1.0, **NETWORK), "diabetes"
    ),
    "SARIMAX, Nile": lambda: sarimax("nile", "volume", order=(1, 1, 1)),
    "SARIMAX, sunspots": lambda: sarimax("sunspots", "SUNACTIVITY", order=(2, 0, 1), trend="c"),
    "SARIMAX, seasonal, El Nino": lambda: sarimax(
        "elnino", length=120, order=(1, 0, 0), seasonal_order=(0, 1, 1, 12)
    ),
    "smoothing, damped trend, GDP": lambda: smoothing(
        "macrodata", "realgdp", trend="add", damped_trend=True
    ),
    "smoothing, seasonal, El Nino": lambda: smoothing(
        "elnino", length=240, trend="add", seasonal="add", seasonal_periods=12
    ),
}
