"""Nonnegative matrix factorisation as a model: Xie-Wright (37), Smee-Roosta (13) and (65)."""

import math
from abc import abstractmethod

from refimpl.core.arrays import Array
from refimpl.core.lazy import cached_property
from refimpl.driver.inputs import suggestion
from refimpl.models.data.matrix import LinearMap, forbid, parse_array
from refimpl.models.factor_start import balance, singular_start
from refimpl.models.model import Local, Model, parse_count
from refimpl.models.observations import Observations
from refimpl.models.penalties import Penalty

LOSSES = ("euclidean", "cosine")


class NMF(Model):
    """The distance from V to W H, plus a penalty. The variables are W, then H, row by row.

    Like every model it has `fun`, `jac`, `hessp`, `x0` and `bounds` for any solver, `solve` to call
    ours, and `unpack` to turn the flat variables into its own arrays.

    Parameters
    ----------
    V : array_like, sparse matrix or data frame, shape (m, n)
        The data.
    rank : int
        The number of columns of W, and of rows of H.
    loss : {"euclidean", "cosine"}
        Half the sum of squares of W H - V, or the mean over the rows of 1 - cos(their angle).
    penalty : Ridge, L1 or TSCAD, optional
        On every entry of W and H.
    weights : array_like or sparse matrix, optional
        One for each entry of V. Where it is 0 or False the entry is missing, and may be NaN.
    init : pair of arrays, optional
        The start (W, H). By default it comes from V's singular vectors.
    seed : int
        Of the randomised method that finds those vectors.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, or the data are not finite. The message names the argument.

    Examples
    --------
    >>> model = NMF([[1, 2], [2, 4], [3, 6]], 1)
    >>> W, H = model.unpack(model.solve(tol=1e-8).x)
    >>> (W @ H)[2].round(3)
    array([3., 6.])
    """

    has_diagonal = True

    def __init__(
        self,
        V: object,
        rank: int,
        *,
        loss: str = "euclidean",
        penalty: Penalty | None = None,
        weights: object = None,
        init: tuple[object, object] | None = None,
        seed: int = 0,
    ) -> None:
        self.data = data = Observations(V, weights)
        self.rank, self.loss, self.penalty = parse_count(rank, "rank"), str(loss).lower(), penalty
        if self.loss not in LOSSES:
            raise ValueError(f"unknown loss {loss!r}. {suggestion(loss, LOSSES)}")
        if not isinstance(penalty, Penalty | None):
            raise TypeError(f"penalty must be Ridge(w), L1(w), TSCAD(w) or None, not {penalty!r}")
        self.anchored = penalty is not None  # see _CosineAt
        self.rows = data.shape[0]  # by which the cosine loss divides its sum
        if self.loss == "cosine":
            values = data.values
            values.forbid(values.entries < 0.0, "V", "must not be negative under the cosine loss")
        w, h = self._start(seed) if init is None else self._parse_init(init)
        super().__init__(data.backend, data.backend.pack(w, h), 0.0)

    def _start(self, seed: int) -> tuple[Array, Array]:
        if self.loss == "euclidean":
            return singular_start(self.data, self.rank, seed)
        w, h = singular_start(self.directions, self.rank, seed)
        return self.restore(w, h)

    def _parse_init(self, init: object) -> tuple[Array, Array]:
        if not isinstance(init, tuple | list) or len(init) != 2:
            raise TypeError("init must be a pair of matrices (W, H)")
        backend, (m, n) = self.data.backend, self.data.shape
        w, h = parse_array(init[0], "init[0]", backend), parse_array(init[1], "init[1]", backend)
        for name, part, shape in (("init[0]", w, (m, self.rank)), ("init[1]", h, (self.rank, n))):
            if part.shape != shape:
                raise ValueError(f"{name} has shape {part.shape}, but V and rank call for {shape}")
            forbid(backend, part, part < 0.0, name, "must not be negative")
        return w, h

    @cached_property
    def lengths(self) -> Array:
        """Of V's rows, as a column."""
        return self.data.row_squares**0.5

    @cached_property
    def directions(self) -> Observations:
        """V with rows of unit length. Their Euclidean fit is close to the cosine fit."""
        return self.data.scale_rows(
            1.0 / self.data.backend.where(self.lengths > 0.0, self.lengths, 1.0)
        )

    def restore(self, w: Array, h: Array) -> tuple[Array, Array]:
        """Factors of V from those of `directions`.

        They share V's scale. Were it all in W, its gradient would fall under any tolerance.
        """
        w, h = self._lift(w * self.lengths, h)
        w, h = balance(self.data.backend, w.T, h)
        return w.T, h

    def _lift(self, w: Array, h: Array) -> tuple[Array, Array]:
        """Raise the zeros a little if they leave a row of W H without an angle."""
        backend = self.data.backend
        squares = backend.sum(w * self.data.weigh(w, h).times(h.T), 1)
        if not backend.any((squares <= 1e-6 * self.data.row_squares) & (self.lengths > 0.0)):
            return w, h
        level = backend.peak(h) or 1.0
        return w + 1e-2 * self.lengths / (level * math.sqrt(h.shape[1])), h + 1e-2 * level

    def evaluate(self, x: Array) -> Local:
        return (_EuclideanAt if self.loss == "euclidean" else _CosineAt)(self, x)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        """W and H."""
        count, reshape = self.data.shape[0] * self.rank, self.backend.reshape
        return reshape(x[:count], -1, self.rank), reshape(x[count:], self.rank, -1)


class _FactorsAt(Local):
    """Adds the penalty to a loss. A name that starts with d is a derivative along a vector."""

    def __init__(self, model: NMF, x: Array) -> None:
        self._model, self._x, self._penalty = model, x, model.penalty
        self.backend, self.data = model.backend, model.data
        self.w, self.h = model.unpack(x)
        self.value = self.loss()
        if self._penalty is not None:
            self.value += self._penalty.value(self.backend, x)

    @abstractmethod
    def loss(self) -> float: ...

    @abstractmethod
    def slopes(self) -> tuple[Array, Array]: ...

    @abstractmethod
    def curve(self, dw: Array, dh: Array, dq: LinearMap) -> tuple[Array, Array]:
        """The Hessian product, given the change dq in M (W H)."""

    @abstractmethod
    def curvatures(self) -> tuple[Array, Array]: ...

    def differentiate(self) -> Array:
        g, penalty = self.backend.pack(*self.slopes()), self._penalty
        return g if penalty is None else g + penalty.slope(self.backend, self._x)

    @cached_property
    def _bend(self) -> Array | float | None:
        return None if self._penalty is None else self._penalty.curvature(self.backend, self._x)

    def product(self, v: Array) -> Array:
        (dw, dh), concat = self._model.unpack(v), self.backend.concat
        dq = self.data.weigh(concat(dw, self.w, axis=1), concat(self.h, dh, axis=0))
        product = self.backend.pack(*self.curve(dw, dh, dq))
        return product if self._bend is None else product + v * self._bend

    def diagonal(self) -> Array:
        most = 0.0 if self._penalty is None else self._penalty.most_curvature
        return self.backend.pack(*self.curvatures()) + most


class _EuclideanAt(_FactorsAt):
    def loss(self) -> float:
        squares, self._misfit = self.data.misfit(self.w, self.h)
        return squares / 2

    def slopes(self) -> tuple[Array, Array]:
        return self._misfit.times(self.h.T), self._misfit.under(self.w.T)

    def curve(self, dw: Array, dh: Array, dq: LinearMap) -> tuple[Array, Array]:
        r = self._misfit
        return r.times(dh.T) + dq.times(self.h.T), r.under(dw.T) + dq.under(self.w.T)

    def curvatures(self) -> tuple[Array, Array]:
        return self.data.curvatures(self.w, self.h)


class _CosineAt(_FactorsAt):
    """With p a row of W H and v that of V, let a = <v, p>, b = <p, p> and c = <v, v>.

    The row's loss is 1 - a / sqrt(b c), and zero if v is. Its gradient in p is alpha v + beta p.
    No angle changes as W shrinks, so a penalty alone would drive W to zero. An anchored loss
    gains (b / c - 1 - log(b / c)) / 4, which is zero where p is as long as v.
    """

    def loss(self) -> float:
        backend, data, w = self.backend, self.data, self.w
        self._t, self._q = data.target, data.weigh(w, self.h)
        self._th, self._qh = self._t.times(self.h.T), self._q.times(self.h.T)
        counted = data.row_squares > 0.0
        share = backend.indicator(counted) * (1.0 / self._model.rows)
        a, b = backend.sum(w * self._th, 1), backend.sum(w * self._qh, 1)
        b = backend.where(counted, backend.where(b > 0.0, b, math.nan), 1.0)  # p = 0 has no angle
        c = backend.where(counted, data.row_squares, 1.0)
        reciprocal = 1.0 / (b**0.5 * c**0.5)
        self._b, self._cosine = b, share * a * reciprocal
        self._anchor = share * (0.5 if self._model.anchored else 0.0)
        self._alpha = -share * reciprocal
        self._beta = (self._cosine - self._anchor) / b + self._anchor / c
        drift = self._anchor * (b / c - 1.0 - backend.log(b / c)) / 2
        return backend.total(share - self._cosine + drift)

    def slopes(self) -> tuple[Array, Array]:
        alpha, beta, w = self._alpha, self._beta, self.w
        along_h = self._t.under((alpha * w).T) + self._q.under((beta * w).T)
        return alpha * self._th + beta * self._qh, along_h

    def curve(self, dw: Array, dh: Array, dq: LinearMap) -> tuple[Array, Array]:
        alpha, beta, b, w, t, q = self._alpha, self._beta, self._b, self.w, self._t, self._q
        t_dh, q_dh = t.times(dh.T), q.times(dh.T)
        da = self.backend.sum(dw * self._th + w * t_dh, 1)
        growth = self.backend.sum(dw * self._qh + w * q_dh, 1) / b  # db / 2b
        d_alpha = -alpha * growth
        d_beta = ((2.0 * self._anchor - 3.0 * self._cosine) * growth - alpha * da) / b
        along_w = d_alpha * self._th + alpha * t_dh + d_beta * self._qh
        along_h = t.under((d_alpha * w + alpha * dw).T) + q.under((d_beta * w + beta * dw).T)
        return along_w + beta * (q_dh + dq.times(self.h.T)), along_h + dq.under((beta * w).T)

    def curvatures(self) -> tuple[Array, Array]:
        """Those of a Euclidean loss in which each row has the weight 1 / (m b)."""
        weight = 1.0 / (self._model.rows * self._b)
        along_w, along_h = self.data.curvatures(self.w * weight**0.5, self.h)
        return weight * along_w, along_h
