"""The rows of W for new rows of V, with H held fixed."""

from refimpl.core.arrays import Array
from refimpl.models.factorisation import NMF
from refimpl.models.model import Local, Model


class FixedComponents(Model):
    """An `NMF` as a function of W alone. It starts from that model's W, and keeps its H."""

    has_diagonal = True

    def __init__(self, whole: NMF) -> None:
        backend, (w, h) = whole.backend, whole.unpack(whole.x0)
        super().__init__(backend, backend.pack(w), 0.0)
        self.whole, self.components = whole, backend.pack(h)
        self.convex = whole.loss == "euclidean" and (whole.penalty is None or whole.penalty.convex)

    def evaluate(self, x: Array) -> Local:
        return _FixedAt(self, x)

    def unpack(self, x: Array) -> Array:
        return self.backend.reshape(x, -1, self.whole.rank)


class _FixedAt(Local):
    def __init__(self, model: FixedComponents, x: Array) -> None:
        self._model = model
        self._whole = model.whole.evaluate(model.backend.pack(x, model.components))
        self.value = self._whole.value

    def differentiate(self) -> Array:
        return self._whole.gradient[: self._model.size]

    def product(self, v: Array) -> Array:
        model = self._model
        return self._whole.product(model.backend.pack(v, 0.0 * model.components))[: model.size]

    def diagonal(self) -> Array:
        return self._whole.diagonal()[: self._model.size]
