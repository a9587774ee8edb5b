"""One pass round a loop, and the search for its fixed points, for many specimens at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqcore import Array, Caution, Model, Reduction

_MOST_PASSES = 30
_SCAN_POINTS = 17
_HALVINGS = 50
_RESTARTS = (0.25, 0.75, 0.05, 0.95)

Values = Mapping[str, Array]


@dataclass(frozen=True)
class Link:
    """The `output` that returns as an input, which lies between `low` and `high`."""

    output: str
    low: float
    high: float
    tolerance: float


def take(values: Values, rows: Array) -> dict[str, Array]:
    return {name: x[rows] for name, x in values.items()}


@dataclass(frozen=True, eq=False)
class Loop:
    """A model that makes one pass, and its `links` by input. A `place` `(n, links)` runs from 0 to 1 over them."""

    model: Model
    links: Mapping[str, Link]
    histories: Mapping[str, Reduction | None] | None = None

    @cached_property
    def low(self) -> Array:
        return np.array([link.low for link in self.links.values()])

    @cached_property
    def width(self) -> Array:
        return np.array([link.high - link.low for link in self.links.values()])

    @cached_property
    def _tolerance(self) -> Array:
        return np.array([link.tolerance for link in self.links.values()])

    def once(self, inputs: Values, place: Array) -> tuple[Array, dict[str, Array]]:
        """How far one pass moves the place, and its outputs, with the fed-back inputs among them."""
        fed = dict(zip(self.links, (self.low + self.width * place).T, strict=True))
        outputs = self.model({**inputs, **fed}, self.histories) | fed
        returned = np.column_stack([outputs[link.output] for link in self.links.values()])
        return (returned - self.low) / self.width - place, outputs

    def solve(self, inputs: Values, start: Array | float = 0.5, slope: Array | None = None) -> dict[str, Array]:
        """The outputs at a fixed point; NaN for specimens that have none. `slope` is a guess at that of the move."""
        count, size = len(next(iter(inputs.values()))), len(self.links)
        found = self._broyden(inputs, np.broadcast_to(start, (count, size)), slope)
        for restart in _RESTARTS[: 1 if size == 1 else None]:
            if len(rows := np.flatnonzero(self.unsolved(found))):
                rest = take(inputs, rows)
                again = self._bisect(rest) if size == 1 else self._broyden(rest, np.full((len(rows), size), restart))
                for name, values in again.items():
                    found[name][rows] = values
        return found

    def unsolved(self, outputs: Values) -> Array:
        return np.isnan(outputs[next(iter(self.links))])

    def several(self, inputs: Values) -> Array:
        """`(n,)`, true where more than one fixed point shows: by a scan of one link, or from scattered starts."""
        if len(self.links) == 1:
            return np.asarray(self._crossings(inputs).sum(axis=1) > 1)
        shape = (len(next(iter(inputs.values()))), len(self.links))
        ends = [self._broyden(inputs, np.full(shape, start)) for start in _RESTARTS]
        places = np.array([np.column_stack([each[name] for name in self.links]) for each in ends]) / self.width
        return np.asarray((np.fmax.reduce(places) - np.fmin.reduce(places) > np.sqrt(self._tolerance)).any(axis=1))

    def _broyden(self, inputs: Values, start: Array, slope: Array | None = None) -> dict[str, Array]:
        """With one link this is the secant method. Without a `slope`, its first step is a plain pass."""
        count, size = start.shape
        rows, place = np.arange(count), np.clip(start, 0, 1)
        inverse = np.tile(-np.eye(size) if slope is None else np.linalg.pinv(slope), (count, 1, 1))
        move, outputs = self.once(inputs, place)
        found = {name: np.full(values.shape, np.nan) for name, values in outputs.items()}
        for passes in range(1, _MOST_PASSES + 1):
            with np.errstate(all="ignore"):
                wanted = -np.einsum("nij,nj->ni", inverse, move)
            # Where the loop's gain is near 1, a small move can still be far from the fixed point.
            done = (np.maximum(np.abs(move), np.abs(wanted)) <= self._tolerance).all(axis=1)
            for name, values in outputs.items():
                found[name][rows[done]] = values[done]
            stride = np.clip(place + wanted, 0, 1) - place
            if passes == 1:  # a plain pass may point out of the support
                stride = np.where(stride.any(axis=1, keepdims=True), stride, (0.5 - place) / 10)
            going = ~done & np.isfinite(wanted).all(axis=1) & stride.any(axis=1)
            if not going.any() or passes == _MOST_PASSES:
                break
            rows, stride, inverse, before = rows[going], stride[going], inverse[going], move[going]
            place = place[going] + stride
            move, outputs = self.once(take(inputs, rows), place)
            with np.errstate(all="ignore"):
                expected = np.einsum("nij,nj->ni", inverse, move - before)
                row = np.einsum("ni,nij->nj", stride, inverse) / (stride * expected).sum(axis=1, keepdims=True)
                inverse = inverse + (stride - expected)[:, :, None] * row[:, None]
        return found

    def _crossings(self, inputs: Values) -> Array:
        """`(n, cells)`: where the move changes sign along the support."""
        count = len(next(iter(inputs.values())))
        moves = [self.once(inputs, np.full((count, 1), at))[0] for at in np.linspace(0, 1, _SCAN_POINTS)]
        move = np.hstack(moves)
        crossed = (move[:, 1:] * move[:, :-1] < 0) | (move[:, 1:] == 0)
        crossed[:, 0] |= move[:, 0] == 0
        return np.asarray(crossed)

    def _bisect(self, inputs: Values) -> dict[str, Array]:
        """Within the first cell of the scan in which the move changes sign. A jump across zero is no fixed point."""
        crossed = self._crossings(inputs)
        rows = np.flatnonzero(crossed.any(axis=1))
        step = 1 / (_SCAN_POINTS - 1)
        left = step * crossed[rows].argmax(axis=1)[:, None]
        found: dict[str, Array] = {}
        side = np.sign(self.once(take(inputs, rows), left)[0]) if len(rows) else left
        for _ in range(_HALVINGS):
            if not len(rows):
                break
            step /= 2
            move, outputs = self.once(take(inputs, rows), left + step)
            done = (np.abs(move) <= self._tolerance)[:, 0]
            for name, values in outputs.items():
                found.setdefault(name, np.full((len(crossed), *values.shape[1:]), np.nan))[rows[done]] = values[done]
            going = ~done & np.isfinite(move[:, 0])
            rows, left, side = rows[going], (left + step * (np.sign(move) == side))[going], side[going]
        return found

    def no_fixed_point(self, inputs: Values, which: Array, among: str) -> Caution:
        message = (
            f"No fixed point was found for {which.sum():,} of {len(which):,} {among}, such as "
            f"{self._example(inputs, which)}. It was sought for {self._ranges()}. Those specimens have no outputs, so "
            "the result rests on the others. Widen `support`; if they truly have no steady state, or the model fails "
            "there, count them as failures. For a model whose outputs are rounded, raise `tolerance`."
        )
        return Caution("no-fixed-point", message)

    def several_fixed_points(self, inputs: Values, which: Array) -> Caution:
        message = (
            f"The loop has several fixed points with {self._ranges()}, for {which.sum():,} of the {len(which):,} "
            f"specimens examined, such as {self._example(inputs, which)}. The result holds whichever the search "
            "reached first, which need not be the physical one. Narrow `support` to one of them."
        )
        return Caution("several-fixed-points", message)

    def _ranges(self) -> str:
        return " and ".join(f"{name} from {link.low:g} to {link.high:g}" for name, link in self.links.items())

    def _example(self, inputs: Values, which: Array) -> str:
        one = {name: x[which.argmax()] for name, x in inputs.items() if name not in self.links}
        shown = [f"{name} = {x:.5g}" for name, x in one.items() if not x.ndim]
        return ", ".join(shown[:12]) or f"number {which.argmax() + 1}"
