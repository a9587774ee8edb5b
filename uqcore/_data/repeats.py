"""Whether some tests are among others that were used before, in any order, or only agree with them by chance."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from uqcore._data.specimens import Specimens
from uqcore.numerics import Array

_Place = tuple[str, float | None]
"""An output, and the time if it is a history."""
_Record = dict[_Place, tuple[float, float]]
"""One specimen's readings, each as its two ends."""

_DIGITS = 12  # a round trip through text or a spreadsheet may change the later ones
_BEYOND_CHANCE, _UNUSUAL = 1e-3, 0.02
_AGREEING = 0.75  # of the readings that two records have in common, so that a corrected one hides nothing
_MOST_HOLDERS = 200  # a value that more specimens share tells none of them apart
_FEWEST_FOR_SPREAD = 5
_SHUFFLES, _MOST_SHUFFLED = 2000, 1000


@dataclass(frozen=True)
class Repeats:
    """Masks of the new specimens."""

    certain: Array
    """Used before, beyond reasonable chance."""
    possible: Array
    """Alike, but read too coarsely to tell."""
    continued: Array
    """A specimen of this name was used with earlier readings, which are not given again."""


def repeats(new: Specimens, used: Specimens) -> Repeats:
    """Rounded readings, run-outs and a common starting value agree by chance, so each agreement is weighed."""
    own, theirs = _records(new), _records(used)
    conditions = [name for name, x in new.conditions.items() if x.ndim == 1 == np.ndim(used.conditions.get(name, 0))]
    own_settings, their_settings = _settings(new, conditions), _settings(used, conditions)
    index = _Index(theirs)
    namesakes = {name: row for row, name in enumerate(used.names)} if new.named and used.named else {}
    chances, continued = np.full(len(new), np.inf), np.zeros(len(new), bool)
    matched: set[int] = set()
    for row, record in enumerate(own):
        namesake = namesakes.get(new.names[row])
        for other in {*index.likest(record), *([] if namesake is None else [namesake])}:
            if own_settings[row] == their_settings[other] and (chance := index.chance(record, theirs[other])):
                # The more specimens it might have agreed with, the less it says that one does.
                chances[row] = min(chances[row], chance * (1 if other == namesake else len(used)), 1.0)
                matched.add(other)
        continued[row] = namesake is not None and _follows(record, theirs[namesake])

    alike = np.isfinite(chances)
    chance = _chance_of_so_many(chances)
    if alike.sum() > 1 and chance > _BEYOND_CHANCE:
        chance = min(chance, _chance_by_shuffling(_wholes(own, own_settings), _wholes(theirs, their_settings)))
    is_nested = bool(alike.all()) or len(matched) == len(used)
    is_same = Counter(map(_whole, own, own_settings)) == Counter(map(_whole, theirs, their_settings))
    has_points = any(each.is_point.any() for each in new.readings.values())
    none = np.zeros(len(new), bool)
    if chance < (_UNUSUAL if is_nested else _BEYOND_CHANCE) or (is_same and has_points):
        return Repeats(alike | is_same, none, continued)
    if is_same or chance < _UNUSUAL or (is_nested and has_points):
        return Repeats(none, alike | is_same, continued)
    return Repeats(none, none, continued)


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values.tolist()]


def _records(specimens: Specimens) -> list[_Record]:
    records: list[_Record] = [{} for _ in specimens.names]
    for name, each in specimens.readings.items():
        times = [None] * len(each) if each.time is None else _rounded(each.time)
        rows = zip(each.specimen.tolist(), times, _rounded(each.low), _rounded(each.high), strict=True)
        for specimen, time, low, high in rows:
            records[specimen][name, time] = low, high
    return records


def _settings(specimens: Specimens, conditions: list[str]) -> list[tuple[float, ...]]:
    """Each one's count and conditions, which two records must share to be the same."""
    columns = [specimens.count, *(specimens.conditions[name] for name in conditions)]
    return list(zip(*map(_rounded, columns), strict=True))


def _whole(record: _Record, settings: tuple[float, ...]) -> object:
    return frozenset(record.items()), settings


def _wholes(records: list[_Record], settings: list[tuple[float, ...]]) -> list[object]:
    """Run-outs are left out: it is the plan of the tests that makes them alike."""
    pairs = zip(records, settings, strict=True)
    return [_whole(record, each) for record, each in pairs if any(math.isfinite(b - a) for a, b in record.values())]


def _follows(later: _Record, earlier: _Record) -> bool:
    starts, ends = ([time for _, time in record if time is not None] for record in (later, earlier))
    return bool(starts and ends) and min(starts) >= max(ends) and max(starts) > max(ends)


class _Index:
    """The used specimens by their readings."""

    def __init__(self, records: list[_Record]) -> None:
        self._holders: dict[tuple[_Place, tuple[float, float]], list[int]] = defaultdict(list)
        at_place: dict[_Place, list[float]] = defaultdict(list)
        of_output: dict[str, list[float]] = defaultdict(list)
        for row, record in enumerate(records):
            for place, ends in record.items():
                if math.isfinite(ends[1] - ends[0]):
                    self._holders[place, ends].append(row)
                    at_place[place].append(ends[0])
                    of_output[place[0]].append(ends[0])
        self._counts = {place: len(values) for place, values in at_place.items()}
        self._steps = {name: _step(np.array(values)) for name, values in of_output.items()}
        # A lone value is taken to scatter by 1%.
        overall = {name: float(np.std(values) or 0.01 * abs(values[0])) for name, values in of_output.items()}
        self._spreads = {
            place: float(np.std(values)) if len(values) >= _FEWEST_FOR_SPREAD else overall[place[0]]
            for place, values in at_place.items()
        }

    def likest(self, record: _Record) -> list[int]:
        """Those that share the most readings with it."""
        holders = (self._holders.get(reading, ()) for reading in record.items())
        shared = Counter(row for rows in holders if len(rows) <= _MOST_HOLDERS for row in rows)
        return [row for row, _ in shared.most_common(5)]

    def chance(self, record: _Record, other: _Record) -> float | None:
        """That two different specimens agree as these do; None if these do not."""
        common = record.keys() & other.keys()
        same = [place for place in common if record[place] == other[place]]
        if not same or len(same) < _AGREEING * len(common):
            return None
        logs = [math.log(self._chance_of(place, record[place])) for place in same]
        # One specimen's readings go together, so all but the most telling count half.
        return max(math.exp((min(logs) + sum(logs)) / 2), 1e-300)

    def _chance_of(self, place: _Place, ends: tuple[float, float]) -> float:
        """That another specimen gives this reading: by how finely it was read, or by how many others did."""
        if not math.isfinite(ends[1] - ends[0]) or not self._spreads[place]:
            return 1.0
        width = max(ends[1] - ends[0], self._steps[place[0]])
        seen = (len(self._holders[place, ends]) - 1) / max(self._counts[place] - 1, 1)
        return min(max(width / (math.sqrt(2 * math.pi) * self._spreads[place]), seen), 1.0)


def _step(values: Array) -> float:
    """The coarsest of the steps 1, 2, 2.5 and 5 times a power of ten on which the values all lie."""
    top = math.floor(math.log10(np.abs(values).max() or 1.0))
    values = values[:: max(1, len(values) // 1000)]
    for power in range(top, top - _DIGITS + 3, -1):
        for step in 10.0**power * np.array([5, 2.5, 2, 1]):
            if (np.abs(values / step - np.round(values / step)) < 1e-4).all():
                return float(step)
    return float(10.0 ** (top - _DIGITS + 3))


def _chance_of_so_many(chances: Array) -> float:
    """That k of the new specimens agree as closely as the k closest do, for the k that makes it least."""
    from scipy.special import bdtrc

    found = np.sort(chances[np.isfinite(chances)])
    return float(bdtrc(np.arange(len(found)), len(chances), found).min(initial=1.0))


def _chance_by_shuffling(new: list[object], used: list[object]) -> float:
    """A permutation test: that two sets dealt at random from all these specimens have as many in common."""
    own, theirs = Counter(new), Counter(used)
    groups = [(own[key], theirs[key]) for key in own | theirs if own[key] + theirs[key] > 1][:_MOST_SHUFFLED]
    if not groups:
        return 1.0
    sizes = np.sum(groups, axis=1)
    everything = np.append(sizes, len(new) + len(used) - sizes.sum())
    dealt = np.random.default_rng(0).multivariate_hypergeometric(everything, len(new), _SHUFFLES)[:, :-1]
    in_common = np.minimum(dealt, sizes - dealt).sum(axis=1)
    return float((1 + (in_common >= np.min(groups, axis=1).sum()).sum()) / (1 + _SHUFFLES))
