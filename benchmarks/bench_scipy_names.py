"""Calls of the objective inside scikit-learn's fits, with SciPy's L-BFGS-B and with that name here.

The counts do not depend on the machine's speed.
"""

import statistics
import warnings
from unittest import mock

import numpy as np
import scipy.optimize
from sklearn import datasets, linear_model
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.preprocessing import scale

import refimpl


def fits():
    X, y = datasets.load_diabetes(return_X_y=True)
    X, few = scale(X), slice(100)
    flowers, kinds = datasets.load_iris(return_X_y=True)
    cells, benign = datasets.load_breast_cancer(return_X_y=True)
    kernels = {
        "RBF": 1.0 * RBF() + WhiteKernel(),
        "Matern": 1.0 * Matern() + WhiteKernel(),
        "a length for each feature": 1.0 * RBF(np.ones(10)) + WhiteKernel(),
    }
    for name, kernel in kernels.items():
        model = GaussianProcessRegressor(kernel, normalize_y=True)
        yield f"Gaussian process, {name}", model, X[few], y[few]
    model = GaussianProcessRegressor(
        kernels["RBF"], normalize_y=True, n_restarts_optimizer=4, random_state=0
    )
    yield "Gaussian process, 4 restarts", model, X[few], y[few]
    model = GaussianProcessClassifier(1.0 * RBF())
    yield "Gaussian process classifier", model, flowers[50:], kinds[50:]
    yield "Huber, diabetes", linear_model.HuberRegressor(), X, y
    yield "Huber, iris", linear_model.HuberRegressor(), flowers[:, :3], flowers[:, 3]
    yield "Poisson", linear_model.PoissonRegressor(), X, y
    yield "Gamma", linear_model.GammaRegressor(), X, y
    yield "Tweedie", linear_model.TweedieRegressor(power=1.5, alpha=0.01), X, y
    yield "Logistic", linear_model.LogisticRegression(), scale(cells), benign


def measure(minimize, model, X, y):
    """The calls, the least value, and whether every solve succeeded."""
    results = []

    def recorded(*arguments, **keywords):
        results.append(minimize(*arguments, **keywords))
        return results[-1]

    with mock.patch("scipy.optimize.minimize", recorded), warnings.catch_warnings(action="ignore"):
        model.fit(X, y)
    least = min(result.fun for result in results)
    return sum(result.nfev for result in results), least, all(r.success for r in results)


def main():
    ratios = []
    print(
        "| Fit | SciPy's calls | Ours | Our f less its f, relative | Successes |\n"
        + "|---" * 5
        + "|"
    )
    for name, *fit in fits():
        calls, f, success = measure(scipy.optimize.minimize, *fit)
        ours, our_f, our_success = measure(refimpl.minimize, *fit)
        ratios.append(ours / calls)
        print(
            f"| {name} | {calls} | {ours} | {(our_f - f) / abs(f):.0e} | {success}, {our_success} |"
        )
    print(f"Our calls over SciPy's, geometric mean: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
