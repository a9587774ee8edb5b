"""Finds the troughs between clear modes in the data, in any direction."""

import math
from dataclasses import dataclass

import numpy as np

from uqcore import Array, Scatter, whitening

_FEWEST_IN_A_MODE = 3
FEWEST_SPECIMENS, _MOST_SPECIMENS = 8, 2000
_MOST_AXES, _MOST_FOR_DIRECTIONS = 12, 256
_MOST_GAPS = 24
_STARTS, _ROUNDS, _FINALISTS = 8, 5, 2


@dataclass(frozen=True)
class Trough:
    """The plane `y @ normal = offset`, scaled so that the trough reaches to 1 or more on each side."""

    normal: Array
    offset: float

    def side(self, values: Array) -> Array:
        return values @ self.normal - self.offset


def find_trough(observed: Array, scatter: Scatter) -> Trough | None:
    """The clearest trough, if it is deeper than chance would leave in a sample with one mode."""
    if len(observed) < FEWEST_SPECIMENS:
        return None
    rng = np.random.default_rng(0)  # the same data must always be split in the same way
    values = observed[np.lexsort(observed.T)]
    values = _unrounded(values[rng.permutation(len(values))[:_MOST_SPECIMENS]], rng)
    n = len(values)
    some = values[:_MOST_FOR_DIRECTIONS]
    axes = whitening(some, min(scatter.rank or _MOST_AXES, _MOST_AXES, n // 6))
    k = axes.shape[1]
    # Each search for a direction finds chance troughs more easily, so it must show a deeper one.
    lines = [(column, len(values.T) ** 0.5) for column in np.eye(len(values.T))[np.ptp(values, axis=0) > 0]]
    if k and len(lines) > 1:
        directions = _parting_directions((some - some.mean(axis=0)) @ axes) @ axes.T
        lines += [(direction, k) for direction in directions]
    best, trough = math.log(scatter.groups), None  # each group of tests is another chance to be misled
    for direction, searched in lines:
        x = np.sort(values @ direction)
        depth, low, high = _deepest_on_line(x)
        if high > low and (margin := depth - _depth_needed(x, (low + high) / 2, searched)) > best:
            best, trough = margin, _across(direction, x, low, high)
    return trough


def _across(direction: Array, x: Array, low: float, high: float) -> Trough:
    """The cut lies nearer the narrower mode, so that the other's tail stays on its own side."""
    below, above = x[x <= low].std() + 1e-300, x[x >= high].std() + 1e-300
    share = min(max(below / (below + above), 0.15), 0.85)
    reach = min(share, 1 - share) * (high - low)
    return Trough(direction / reach, (low + share * (high - low)) / reach)


def _depth_needed(x: Array, cut: float, searched: float) -> float:
    """What an even density seldom gives by chance, but less where the sides lie far apart for their widths.

    The halves of a normal lie 2.7 sd apart, and those of a uniform 3.5. The search for a direction finds chance
    troughs too, the more so the more axes it covers.
    """
    below, above = x[x < cut], x[x >= cut]
    variance = sum(side.var() * (len(side) + 2) / max(len(side) - 1.5, 1) for side in (below, above)) / 2
    apart = (above.mean() - below.mean()) / math.sqrt(variance + 1e-300)
    apart -= 4 / len(x) + 4 * math.log(searched) / math.sqrt(len(x))
    by_chance = 1.6 * math.log(len(x)) + 2 * math.log(searched) + 0.3
    return by_chance * float(np.interp(apart, [2.5, 3.5, 4.2, 6], [1.6, 1, 0.55, 0.33]))


def _unrounded(values: Array, rng: np.random.Generator) -> Array:
    """Spread tied values over the step that they were rounded to, since the gaps between steps are no troughs."""
    spread = values.copy()
    for column in spread.T:
        gaps = np.diff(np.unique(column))
        if len(gaps):
            tied = len(gaps) + 1 < len(column)
            column += rng.uniform(-0.5, 0.5, len(column)) * gaps.min() * tied
    return spread


def _parting_directions(scores: Array) -> Array:
    """For whitened data, the directions along which two groups explain most of the variance."""
    n, k = scores.shape
    if k == 1:
        return np.ones((1, 1))
    # Equal modes make the kurtosis low, and unequal ones the skewness high.
    weighted = scores * (scores**2).sum(axis=1, keepdims=True)
    directions = np.vstack(
        [np.eye(k), np.linalg.eigh(weighted.T @ scores)[1].T, weighted.sum(axis=0), scores[:_STARTS]]
    )
    counts = np.arange(1, n)
    allowed = np.minimum(counts, n - counts) >= _FEWEST_IN_A_MODE
    for _ in range(_ROUNDS):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        along = directions @ scores.T
        ordered = np.sort(along, axis=1)
        explained = np.cumsum(ordered, axis=1)[:, :-1] ** 2 * (allowed / (counts * (n - counts)))
        cuts = np.take_along_axis(ordered, explained.argmax(axis=1)[:, None], axis=1)
        directions = (along > cuts) @ scores  # Fisher's discriminant, as the data are white
    _, distinct = np.unique(-explained.max(axis=1).round(9), return_index=True)
    return directions[distinct[:_FINALISTS]]


def _deepest_on_line(x: Array) -> tuple[float, float, float]:
    """The depth and the ends of the stretch of sorted `x` that is most surely thinner than a stretch on each side.

    The depth is a log likelihood ratio against an even density, for the side where that is less.
    """
    n, edge = len(x), _FEWEST_IN_A_MODE - 1
    sizes = np.unique(np.geomspace(1, n, 2 * n.bit_length()).astype(int))
    # Among many specimens, only the widest gaps between neighbours are tried, beside stretches of 2% and more.
    inner = sizes[(sizes > max(1, n // 50)) & (sizes <= n // 4)]
    starts = [edge + np.argsort(-np.diff(x[edge : n - edge]), kind="stable")[:_MOST_GAPS]]
    starts += [np.arange(edge, n - edge - size, max(1, size // 2)) for size in inner]
    first = np.concatenate(starts)
    count = np.repeat([1, *inner], [len(each) for each in starts])
    length = x[first + count] - x[first]
    flanks = np.append(sizes[sizes >= edge][::2], n)[:, None]
    depths = []
    for end, sign in ((first, -1), (first + count, 1)):
        far = np.clip(end + sign * flanks, 0, n - 1)
        beside, reach = np.abs(far - end), np.abs(x[far] - x[end])
        share = np.clip(reach / (reach + length + 1e-300), 1e-12, 1 - 1e-12)
        seen = beside / (beside + count)
        ratio = beside * np.log(seen / share) + count * np.log((1 - seen) / (1 - share))
        depths.append(np.where(seen > share, ratio, 0).max(axis=0))
    depth = np.minimum(*depths)
    best = depth.argmax()
    return depth[best], x[first[best]], x[first[best] + count[best]]
