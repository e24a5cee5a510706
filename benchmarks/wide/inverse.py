"""Inverse problems. Each workload gives its function, its start and its two bounds."""

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.wide.grids import differences, differences_transposed, discs


def absorption(rng, dose=500.0):
    """An oral dose in mg: the rates in and out per hour, and the volume in litres."""
    hours = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24])

    def model(x):
        rate_in, rate_out, volume = x
        gut, blood = np.exp(-rate_in * hours), np.exp(-rate_out * hours)
        gap = rate_in - rate_out
        height = dose * rate_in / (volume * gap)
        level = height * (blood - gut)
        by_in = level * (1 / rate_in - 1 / gap) + height * hours * gut
        return level, np.array([by_in, level / gap - height * hours * blood, -level / volume])

    measured = model([1.4, 0.12, 35.0])[0] * rng.lognormal(0, 0.08, hours.size)

    def fun(x):
        level, slopes = model(x)
        r = level - measured
        return r @ r, 2 * slopes @ r

    return fun, [1.0, 0.2, 20.0], [0.5, 0.001, 1.0], [10.0, 0.45, 500.0]


def peaks(rng, count=6):
    """Lorentzian lines on a flat background: counts against wavenumber."""
    axis = np.linspace(400, 1800, 1400)

    def model(x):
        height, centre, width = x[1:].reshape(3, count, 1)
        z = (axis - centre) / width
        line = 1 / (1 + z**2)
        by_centre = 2 * height * line**2 * z / width
        slopes = np.vstack([np.ones_like(axis), line, by_centre, by_centre * z])
        return x[0] + (height * line).sum(0), slopes

    listed = np.array([620.0, 1000.0, 1035.0, 1155.0, 1450.0, 1600.0])
    truth = np.r_[
        50, rng.uniform(200, 2000, count), rng.normal(listed, 4), rng.uniform(6, 25, count)
    ]
    counts = rng.poisson(model(truth)[0])

    def fun(x):
        expected, slopes = model(x)
        r = expected - counts
        return r @ (r / counts), 2 * slopes @ (r / counts)

    start = np.r_[counts.min(), np.interp(listed, axis, counts), listed, [10.0] * count]
    lower = np.r_[np.zeros(count + 1), listed - 20, [1.0] * count]
    return fun, start, lower, np.r_[[np.inf] * (count + 1), listed + 20, [100.0] * count]


def deblurring(rng, side=64, dark=2.0, weight=1e-3):
    """A blurred image of photon counts: the Poisson likelihood with a roughness penalty."""

    def blur(image):
        return gaussian_filter(image, 1.5, mode="constant")

    counts = rng.poisson(blur(200 * discs(rng, side, side)) + dark)

    def fun(x):
        image = x.reshape(side, side)
        rate, steps = blur(image) + dark, differences(image)
        value = np.sum(rate - counts * np.log(rate)) + 0.5 * weight * np.vdot(steps, steps)
        return value, (blur(1 - counts / rate) + weight * differences_transposed(steps)).ravel()

    return fun, np.full(side * side, counts.mean()), 0.0, np.inf


def denoising(rng, rows=250, columns=400, weight=0.1, rounding=0.02):
    """Total variation, rounded at zero, on an image with grey levels from 0 to 1."""
    noisy = rng.normal(discs(rng, rows, columns), 0.1)

    def fun(x):
        image = x.reshape(rows, columns)
        r, steps = image - noisy, differences(image)
        sizes = np.sqrt((steps**2).sum(0) + rounding**2)
        gradient = r + weight * differences_transposed(steps / sizes)
        return 0.5 * np.vdot(r, r) + weight * sizes.sum(), gradient.ravel()

    return fun, noisy.clip(0, 1).ravel(), 0.0, 1.0
