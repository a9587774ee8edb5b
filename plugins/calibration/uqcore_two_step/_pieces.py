"""An input whose support was cut into pieces, as the steps after a mode splitting see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqcore import Array, Export, Marginal, Parameters, StudyError, Unknown

_PIECE = "piece"


class Pieces(Marginal):
    """The same moments give another density on another support, so each value takes the piece that its mean is in."""

    def __init__(self, whole: Marginal, cuts: list[float], pieces: list[Marginal]) -> None:
        super().__init__(size=whole.size)
        self._whole, self._cuts, self._pieces = whole, cuts, pieces

    def __repr__(self) -> str:
        return f"{self._whole!r} cut at {self._cuts}"

    def to_spec(self, export: Export | None = None) -> dict[str, Any]:
        raise StudyError("an input that was cut into modes has no form in a study file.", "Give it one mode's support.")

    @property
    def free_shape(self) -> bool:
        return self._whole.free_shape

    def quantities(self) -> Mapping[str, float | Unknown]:
        return self._whole.quantities()

    def from_cube(self, v: Array) -> Array:
        return self._whole.from_cube(v)

    def derived(self, p: Parameters) -> Parameters:
        return self._whole.derived(p)

    def bind(self, theta: Array) -> Parameters:
        chosen = np.searchsorted(self._cuts, theta[:, list(self.unknowns()).index("mean")])
        p = {_PIECE: chosen[:, None]}
        for number, piece in enumerate(self._pieces):
            for name, values in piece.bind(theta[chosen == number]).items():
                p.setdefault(name, np.empty((len(theta), *values.shape[1:]), values.dtype))[chosen == number] = values
        return p

    def possible(self, p: Parameters) -> Array:
        each = [np.broadcast_to(piece.possible(p), len(p[_PIECE])) for piece in self._pieces]
        return np.choose(p[_PIECE][:, 0], each)

    def _by_piece(self, method: str, points: Array, p: Parameters) -> Array:
        chosen = np.broadcast_to(p[_PIECE][:, 0], np.broadcast_shapes(points.shape[:1], p[_PIECE].shape[:1]))
        results = np.empty((len(chosen), points.shape[1]))
        for number in np.unique(chosen):
            rows = chosen == number
            own = {name: values if len(values) == 1 else values[rows] for name, values in p.items()}
            results[rows] = getattr(self._pieces[number], method)(points if len(points) == 1 else points[rows], own)
        return results

    def ppf(self, u: Array, p: Parameters) -> Array:
        return self._by_piece("ppf", u, p)

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return self._by_piece("from_normal", z, p)

    def cdf(self, x: Array, p: Parameters) -> Array:
        return self._by_piece("cdf", x, p)

    def logpdf(self, x: Array, p: Parameters) -> Array:
        return self._by_piece("logpdf", x, p)
