"""Gathers specimens from tables: a row for each, a column for each, or a row for each specimen and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from uqcore._base.errors import Caution, StudyError, brief, located, suggest
from uqcore._data.histories import History
from uqcore._data.numbers import is_numeral
from uqcore._data.observations import Observations
from uqcore._data.tables import SUMMARY, Cells
from uqcore.numerics import Array

TIME_NAMES = ("time", "t", "time_s")
SPECIMEN_NAMES = ("specimen", "test", "experiment", "sample", "run", "id")
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """What one table says of its specimens, with NaN for an empty cell."""

    source: str
    labels: list[str]
    """How messages refer to each specimen."""
    names: list[str] | None
    """What the table calls each, if it names them."""
    numbers: dict[str, Array]
    histories: dict[str, History] = field(default_factory=dict)


def by_rows(cells: Cells, wanted: Sequence[str], specimen: str | None, named: bool) -> Part:
    """A row for each specimen. Their names are read only if they are needed, to join tables."""
    places = cells.match(wanted)
    place = _column(cells, "specimen", specimen, SPECIMEN_NAMES, places, needed=False) if named else None
    numbers = dict(zip(places, cells.numbers(places).T, strict=True))
    return Part(cells.source, cells.labels, None if place is None else cells.text(place), numbers)


def by_columns(cells: Cells, output: str, time: str | None) -> Part:
    """A column of times, which is the first unless it is named, and a column for each specimen."""
    place = _column(cells, "time", time, TIME_NAMES, {}, needed=False) or 0
    others = [k for k, name in enumerate(cells.header) if k != place and _holds_a_specimen(name, cells.text(k))]
    if is_numeral(cells.header[place]) or not others or len(cells.rows) < 2:
        remedy = "Give a header line, then a row for each time: the time, and a value for each specimen."
        raise StudyError(f"this is not a table of the histories of {output}.", remedy, file=cells.file)
    times = cells.numbers({cells.header[place] or "time": place})[:, 0]
    for row in np.flatnonzero(~(np.diff(times, prepend=-np.inf) > 0))[:1]:
        raise StudyError(
            f"{brief(cells.text(place)[row])} under {cells.header[place]!r} is not a time later than the one above.",
            f"Put the times in order, each once. In long form, name the column of values {output!r}.",
            key=cells.labels[row],
            file=cells.file,
        )
    names = [cells.header[k] or f"column {k + 1}" for k in others]
    _require_distinct(names, cells.source)
    for name in filter(SUMMARY.fullmatch, names):
        problem = f"the column {name!r} looks like a summary of the others, not a specimen."
        raise StudyError(problem, "Remove it, or give the specimen another name.", file=cells.file)
    values = cells.numbers(dict(zip(names, others, strict=True))).T
    return Part(cells.source, [f"column {name!r}" for name in names], names, {}, {output: History(times, values)})


def _holds_a_specimen(name: str, texts: list[str]) -> bool:
    """Not a column of remarks, nor an empty one with no name."""
    if not any(texts):
        return bool(name)
    return any(text.lstrip("+-\u2212.,")[:1].isdigit() or text.lower() in ("nan", "n/a", "#n/a") for text in texts)


def in_long_form(
    cells: Cells, histories: Sequence[str], others: Sequence[str], time: str | None, specimen: str | None
) -> Part:
    """A row for each specimen and time. The `others` have one value for each specimen, given once or repeated."""
    places = cells.match([*histories, *others])
    when = _column(cells, "time", time, TIME_NAMES, places)
    who = _column(cells, "specimen", specimen, SPECIMEN_NAMES, places)
    assert when is not None
    assert who is not None
    if not cells.rows:
        raise StudyError("there is no row under the header.", "Add one for each specimen and time.", file=cells.file)
    owners, at = cells.text(who), cells.numbers({cells.header[when]: when})[:, 0]
    for row in (row for row, owner in enumerate(owners) if not owner or np.isnan(at[row])):
        raise StudyError("the specimen or the time is empty.", "Fill it in.", key=cells.labels[row], file=cells.file)
    number = {name: k for k, name in enumerate(dict.fromkeys(owners))}
    names, rows = list(number), np.array([number[owner] for owner in owners], int)
    times, steps = np.unique(at, return_inverse=True)
    first = np.unique(rows * len(times) + steps, return_index=True)[1]
    for row in np.setdiff1d(np.arange(len(rows)), first)[:1]:
        problem = f"specimen {owners[row]!r} has a second row for the time {at[row]:g}."
        raise StudyError(problem, "Give each specimen a name of its own.", key=cells.labels[row], file=cells.file)
    if len(names) * len(times) > min(2 * len(rows), _MOST_VALUES):
        problem = f"the {len(names)} specimens were not measured at the same times: there are {len(times):,} in all."
        raise StudyError(problem, "Interpolate them onto one set of times.", file=cells.file)
    part = Part(cells.source, [f"specimen {name!r}" for name in names], names, {})
    for name, column in zip(places, cells.numbers(places).T, strict=True):
        grid = np.full((len(names), len(times)), np.nan)
        grid[rows, steps] = column
        if name in histories:
            part.histories[name] = History(times, grid)
            continue
        part.numbers[name] = np.fmin.reduce(grid, axis=1)
        for k in np.flatnonzero(np.fmax.reduce(grid, axis=1) > part.numbers[name])[:1]:
            remedy = "Give it one value for each specimen, or list it under the model's `histories`."
            raise StudyError(f"{name} changes within specimen {names[k]!r}.", remedy, file=cells.file)
    return part


def _column(
    cells: Cells, key: str, given: str | None, usual: Sequence[str], taken: dict[str, int], needed: bool = True
) -> int | None:
    found = [
        place for place in cells.match(usual if given is None else [given]).values() if place not in taken.values()
    ]
    if found or not (needed or given is not None):
        return found[0] if found else None
    with located(file=cells.file):
        remedy = f'Name it under [data], as {key} = "NAME". {suggest(given or key, cells.header)}'
        raise StudyError(f"no column is named {given or key!r}.", remedy)


def _require_distinct(names: list[str], source: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise StudyError(f"{source} has two specimens named {name!r}.", "Rename one.")
        seen.add(name)


def join(parts: list[Part], outputs: Sequence[str], conditions: Sequence[str]) -> Observations:
    """The specimens that are complete in every table; the others are left out with a warning."""
    first = parts[0]
    numbers: dict[str, Array] = {}
    histories: dict[str, History] = {}
    warnings = []
    for part in parts:
        order = _order(first, part)
        numbers |= {name: values[order] for name, values in part.numbers.items()}
        for name, history in part.histories.items():
            blank = np.isnan(history.values).all(axis=0)  # as where two outputs were read at different times
            if (~blank).sum() < 2:
                raise StudyError(f"{name} has values at fewer than two times.", "Add them, or remove its column.")
            histories[name] = History(history.times[~blank], history.values[np.ix_(order, ~blank)])
    measured = [name for name in outputs if name in numbers]
    table = np.column_stack([np.empty((len(first.labels), 0)), *(numbers[name] for name in measured)])
    everything = [*numbers.values(), *(history.values for history in histories.values())]
    empty = np.isnan(np.column_stack(everything)).sum(axis=1)
    if empty.all():
        problem = f"no row of {first.source} has a value for each of {', '.join([*numbers, *histories])}."
        if histories:
            problem = f"no specimen has a value at every time, for each of {', '.join([*numbers, *histories])}."
        raise StudyError(problem, "Add the specimens' results, or remove a column that has none.")
    if empty.any():
        rows = [first.labels[row] for row in np.flatnonzero(empty)]
        message = (
            f"{len(rows)} of {len(empty)} {'specimens' if histories else 'rows'} were left out for {empty.sum()} "
            f"empty cells ({', '.join(rows[:10])}{', ...' if len(rows) > 10 else ''}). "
            "Fill them in to use those specimens."
        )
        warnings.append(Caution("missing-data", message))
    tested = {name: numbers[name] for name in conditions}
    return Observations(measured, table, tuple(warnings), histories, tested).take(empty == 0)


def _order(first: Part, part: Part) -> Array:
    """Where `part` has each specimen of `first`: by name if both give names, else in the same order."""
    if part is not first and first.names is not None and part.names is not None:
        _require_distinct(first.names, first.source)
        places = {name: place for place, name in enumerate(part.names)}
        for one, other in ((first, part), (part, first)):
            for name in sorted(set(one.names or ()) - set(other.names or ()))[:1]:
                problem = f"{one.source} has a specimen {name!r}, which {other.source} lacks."
                raise StudyError(problem, f"Give both the same specimens. {suggest(name, other.names or ())}")
        return np.array([places[name] for name in first.names], int)
    if len(part.labels) != len(first.labels):
        problem = f"{first.source} has {len(first.labels)} specimens, but {part.source} has {len(part.labels)}."
        raise StudyError(problem, "Give both the same specimens, in the same order.")
    return np.arange(len(first.labels))
