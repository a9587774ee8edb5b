"""The runs of one request, while they are being made."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from uqcore._execution.batch import Batch, count_of
from uqcore.numerics import Array


class Request:
    """Runs are known by their row. No task crosses a multiple of `most`, so tasks do not depend on the workers."""

    def __init__(self, inputs: Mapping[str, Array], result: Batch, kept: tuple[Array, Array] | None, most: int) -> None:
        self._inputs, self._result = inputs, result
        rows = np.arange(count_of(inputs))
        self._done: Array = kept[0] if kept else np.zeros(len(rows), bool)
        self._first: Array = kept[1] if kept else rows
        self._copies = rows[self._first != rows]
        wanted = rows[~self._done & (self._first == rows)]
        self.wanted = len(wanted)
        parts = np.split(wanted, np.searchsorted(wanted, range(most, len(rows), most)))
        self.waiting = deque(part for part in parts if len(part))
        self.doubtful: list[Array] = []
        """Runs that timed out, perhaps only by waiting behind others."""
        self._lost: set[int] = set()

    @property
    def done(self) -> int:
        return int(np.count_nonzero(self._done))

    def next_rows(self, count: int) -> Array:
        rows = self.waiting.popleft()
        if len(rows) > count:
            self.waiting.appendleft(rows[count:])
        return rows[:count]

    def inputs(self, rows: Array) -> dict[str, Array]:
        chosen = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        return {name: values[chosen] for name, values in self._inputs.items()}

    def fill(self, rows: Array, batch: Batch) -> None:
        self._result.fill(rows, batch)
        self._done[rows] = True

    def retry(self, rows: Array, killed: bool) -> bool:
        """Put back the runs of a worker that died, unless it is clear that one run did it."""
        if len(rows) == 1:
            if not killed or int(rows[0]) in self._lost:
                return False
            self._lost.add(int(rows[0]))
        self.waiting.extendleft(reversed(np.array_split(rows, min(2, len(rows)))))
        return True

    def first_worked(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The inputs and outputs of the first run that worked."""
        rows = np.flatnonzero(self._result.worked())[:1]
        return self.inputs(rows), self._result.take(rows).outputs

    def any_worked(self) -> bool:
        return bool(self._result.worked().any())

    def has_first(self, count: int) -> bool:
        return count <= len(self._done) and bool(self._done[self._first[:count]].all())

    def result(self, count: int | None = None) -> Batch:
        """All the runs, or the first `count`."""
        if len(self._copies):
            self._result.fill(self._copies, self._result.take(self._first[self._copies]))
        return self._result if count is None else self._result.take(np.arange(count))
