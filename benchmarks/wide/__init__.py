"""Sixteen workloads of different kinds, in a half to tune on and a half that is held out.

Two rules were fixed before any solver ran. In order of size, the workloads go to the two halves
in turn. The matched tolerance is a millionth of the largest entry of the gradient at the start.
"""

import numpy as np

from benchmarks.wide import design, inverse, learning, likelihoods
from benchmarks.workloads import Workload

BY_SIZE = {
    "censored Weibull": likelihoods.weibull,
    "drug absorption": inverse.absorption,
    "GARCH": likelihoods.garch,
    "normal mixture": likelihoods.mixture,
    "spectral peaks": inverse.peaks,
    "pendulum swing-up": design.pendulum,
    "factor analysis": likelihoods.factor_analysis,
    "portfolio": design.portfolio,
    "radiotherapy plan": design.radiotherapy,
    "heat sink": design.heat_sink,
    "kernel SVM": learning.kernel_svm,
    "player ratings": learning.ratings,
    "photon deblurring": inverse.deblurring,
    "soap film": design.soap_film,
    "matrix completion": learning.completion,
    "TV denoising": inverse.denoising,
}
HALVES = {"tuning": list(BY_SIZE)[::2], "held-out": list(BY_SIZE)[1::2]}


def build(name, seed=0):
    fun, x0, lower, upper = BY_SIZE[name](np.random.default_rng(seed))
    x0 = np.asarray(x0, float)
    lower, upper = (np.full(x0.shape, bound, float) for bound in (lower, upper))
    return Workload(fun, None, x0, lower, upper, 1e-6 * np.abs(fun(x0)[1]).max())
