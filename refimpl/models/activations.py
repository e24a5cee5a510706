"""The logistic function and its integral."""

from refimpl.core.arrays import Array, Backend


def softplus(backend: Backend, a: Array) -> Array:
    """log(1 + exp(a)), without overflow."""
    return backend.positive(a) + backend.log1p(backend.exp(-abs(a)))


def sigmoid(backend: Backend, a: Array) -> Array:
    """1 / (1 + exp(-a)), accurate in both tails."""
    small = backend.exp(-abs(a))
    return backend.where(a >= 0.0, 1.0, small) / (1.0 + small)
