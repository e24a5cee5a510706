"""Design and control. Each workload gives its function, its start and its two bounds."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.wide.grids import differences, differences_transposed


def pendulum(rng, steps=80, dt=0.05, gravity=9.81):
    """Torques that bring a pendulum to rest upright, with a motor too weak to lift it at once."""

    def fun(torques):
        angle, speed, angles = 0.0, 0.0, []
        for torque in torques.tolist():
            angles.append(angle)
            speed += dt * (torque - gravity * math.sin(angle))
            angle += dt * speed
        value = 100 * (angle - math.pi) ** 2 + 10 * speed**2 + 0.1 * dt * torques @ torques
        by_angle, by_speed, gradient = 200 * (angle - math.pi), 20 * speed, 0.2 * dt * torques
        for step in reversed(range(steps)):
            by_speed += dt * by_angle
            gradient[step] += dt * by_speed
            by_angle -= dt * gravity * math.cos(angles[step]) * by_speed
        return value, gradient

    return fun, np.zeros(steps), -5.0, 5.0


def portfolio(rng, assets=300, months=600, aversion=5.0):
    """Long positions of at most 2% for the best exponential utility. The rest is cash."""
    exposures = rng.normal([1, 0, 0, 0, 0], 0.4, (assets, 5))
    returns = rng.normal(0.004, 0.04, (months, 5)) @ exposures.T
    returns += 0.06 * rng.standard_t(5, returns.shape)

    def fun(x):
        regret = np.exp(-aversion * (returns @ x))
        return np.log(regret.mean()) / aversion, -(regret @ returns) / regret.sum()

    return fun, np.full(assets, 1 / assets), 0.0, 0.02


def radiotherapy(rng, side=48, beams=9, beamlets=45):
    """Beamlet weights that give 60 Gy to a tumour, and spare an organ and the tissue around."""
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-10, 10, side)] * 2))
    columns = []
    for angle in np.linspace(0, 2 * np.pi, beams, endpoint=False):
        depth, offset = u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)
        spread = ((offset[:, None] - np.linspace(-6, 6, beamlets)) / 0.3) ** 2
        columns.append(np.exp(-0.05 * (depth[:, None] + 10) - 0.5 * spread) * (spread < 9))
    deposit = sparse.csr_array(np.hstack(columns))
    back = deposit.T.tocsr()
    from_organ = np.hypot(u - rng.uniform(2, 3), v)
    organ, tumour = from_organ < 1.5, (np.hypot(u, v) < 4.5) & (from_organ > 2.5)
    least, most = 60.0 * tumour, np.select([tumour, organ], [62.0, 15.0], 30.0)
    weights = np.select([tumour, organ], [10 / tumour.sum(), 3 / organ.sum()], 1 / u.size)

    def fun(x):
        dose = deposit @ x
        miss = dose - dose.clip(least, most)
        return weights @ miss**2, back @ (2 * weights * miss)

    return fun, np.ones(beams * beamlets), 0.0, 30.0


def heat_sink(rng, side=20, price=5.0):
    """The thickness of each link of a heated plate, for the least mean temperature plus cost."""
    step, same = (
        sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1),
        np.eye(side),
    )
    links = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csc")
    # The two nodes in the middle of one edge are held at zero.
    links = links[:, np.delete(np.arange(side * side), [side // 2 - 1, side // 2])]
    heat = rng.uniform(0.5, 1.5, links.shape[1]) / links.shape[1]

    def fun(x):
        temperature = spsolve((links.T @ sparse.diags_array(x) @ links).tocsc(), heat)
        return heat @ temperature + price * x.mean(), price / x.size - (links @ temperature) ** 2

    return fun, np.full(links.shape[0], 0.5), 0.01, 1.0


def soap_film(rng, side=80):
    """The surface of least area over a dome, held by a wavy square wire."""
    h = 1 / (side + 1)
    u, v = np.meshgrid(*[np.linspace(0, 1, side + 2)] * 2)
    wire = 0.1 * np.sin(2 * np.pi * u) + 0.1 * np.cos(2 * np.pi * v)
    dome = (0.3 - 6 * ((u - 0.4) ** 2 + (v - 0.55) ** 2))[1:-1, 1:-1].ravel()

    def fun(x):
        film = wire.copy()
        film[1:-1, 1:-1] = x.reshape(side, side)
        slopes = differences(film) / h
        stretch = np.sqrt(1 + (slopes**2).sum(0))
        gradient = h * differences_transposed(slopes / stretch)
        return h * h * stretch.sum(), gradient[1:-1, 1:-1].ravel()

    return fun, np.maximum(dome, 0), dome, np.inf
