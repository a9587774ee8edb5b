"""Runs the simulator in blocks of bounded memory, and counts the runs and those that fail."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from uqcore._errors import Caution, RunError, UqcoreError, located
from uqcore._histories import Reduction
from uqcore._kinds.simulator import Simulator
from uqcore._numerics import Array
from uqcore._progress import Reporter
from uqcore._space import Population

_RUNS_PER_CALL = 16_384  # the model's own temporaries grow with this
_VALUES_PER_BLOCK = 2**21
_FAILURES_TO_GIVE_UP = 256


def blocks(rows: int, values_per_row: int) -> Iterator[slice]:
    """Slices of `rows` of near-equal length, each small enough to hold at once."""
    count = min(rows, -(-rows * values_per_row // _VALUES_PER_BLOCK) or 1)
    return (slice(rows * part // count, rows * (part + 1) // count) for part in range(count))


def _reduced(histories: Array, whole: Array, reduce: Reduction | None) -> Array:
    """A reduction never sees a failed run."""
    if whole.all():
        return reduce(histories) if reduce else histories
    return np.where(whole[:, None], _reduced(np.where(whole[:, None], histories, 0.0), whole[whole], reduce), np.nan)


class Model:
    """The simulator as steps call it. A run that raises gives NaN, and is counted in `failed`."""

    def __init__(self, simulator: Simulator, inputs: Mapping[str, int], folder: Path) -> None:
        self._sizes = dict(inputs)
        self._vectorized = simulator.vectorized
        with located("model"):
            self.histories: dict[str, Array] = simulator.times()
            """The times of each output that is a history."""
            self._function = simulator.load(inputs, folder)
        self.outputs: tuple[str, ...] = tuple(name for name in simulator.outputs if name not in self.histories)
        """The outputs that are one number for each run."""
        self._shapes = dict.fromkeys(self.outputs, ()) | {name: times.shape for name, times in self.histories.items()}
        self._has_worked = False
        self._begin(None)

    def _begin(self, report: Reporter | None) -> None:
        """Start the counts afresh, for a new step."""
        self.runs = 0
        self.failed = 0
        self._first_failure = ""
        self._first_error: BaseException | None = None
        self._report = report

    def __call__(
        self, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None] | None = None
    ) -> dict[str, Array]:
        """Outputs by name for inputs of any one shape, with a further last axis for a vector input.

        Of the histories, only those named are returned, with a further last axis. Each is reduced block by block,
        unless its reduction is None. Pass the same reduction each time, so that an emulator can learn its values.
        """
        first, size = next(iter(self._sizes.items()))
        shape = inputs[first].shape if size == 1 else inputs[first].shape[:-1]
        flat = {name: inputs[name].reshape((-1,) if k == 1 else (-1, k)) for name, k in self._sizes.items()}
        total = len(flat[first])
        histories = histories or {}
        results = {name: np.empty(total) for name in self.outputs}
        width = sum(self._sizes.values()) + sum(map(len, self.histories.values()))
        most = min(_RUNS_PER_CALL, max(1, _VALUES_PER_BLOCK // width)) if self._vectorized else 16
        for start in range(0, total, most):
            block = {name: values[start : start + most] for name, values in flat.items()}
            with np.errstate(all="ignore"), located("model"):
                outputs = (self._run_together if self._vectorized else self._run_each)(block)
                whole = self._count(block, outputs)
                for name, reduce in histories.items():
                    outputs[name] = _reduced(outputs[name], whole[name], reduce)
                    if name not in results:
                        results[name] = np.empty((total, outputs[name].shape[1]))
            for name, values in results.items():
                values[start : start + most] = outputs[name]
        results |= {name: np.empty((0, 0)) for name in histories if not total}
        return {name: values.reshape(shape + values.shape[1:]) for name, values in results.items()}

    def simulate(self, population: Population, z: Array, outputs: Sequence[str] | None = None) -> Array:
        """`(batch, m, outputs)` at the scores `z` of `Population.inputs`, without measurement noise."""
        names = self.outputs if outputs is None else outputs
        m = z.shape[-2]
        z = z if population.space.scatter_dim else z[..., :1, :]  # with no scatter, one run serves all m
        # Each output is contiguous, which is what compiled metrics want.
        simulated = np.empty((len(names), len(population), m))
        width = sum(self._sizes.values()) + len(self.outputs)
        for rows in blocks(len(population), m * width):
            values = self(population[rows].inputs(z if z.ndim == 2 else z[rows]))
            for column, name in enumerate(names):
                simulated[column, rows] = values[name]
        return np.moveaxis(simulated, 0, 2)

    def _failed_runs(self, count: int) -> dict[str, Array]:
        return {name: np.full((count, *shape), np.nan) for name, shape in self._shapes.items()}

    def _run_together(self, block: dict[str, Array]) -> dict[str, Array]:
        """One call if it can; a call that raises is halved until the runs at fault stand alone."""
        count = len(next(iter(block.values())))
        try:
            # Copies, so that a model that changes its arguments harms nothing.
            outputs = self._function({name: values.copy() for name, values in block.items()})
        except UqcoreError:
            raise
        except (Exception, SystemExit) as error:
            if count == 1:
                self._note_failure(block, 0, error)
                return self._failed_runs(1)
            if count > 64:
                self._tell()
            results = self._failed_runs(count)
            for half in (slice(count // 2), slice(count // 2, None)):
                for name, values in self._run_together({name: x[half] for name, x in block.items()}).items():
                    results[name][half] = values
            return results
        return {
            name: np.broadcast_to(np.asarray(outputs[name], float), (count, *shape))
            for name, shape in self._shapes.items()
        }

    def _run_each(self, block: dict[str, Array]) -> dict[str, Array]:
        columns = [values.tolist() if values.ndim == 1 else values.copy() for values in block.values()]
        results = self._failed_runs(len(columns[0]))
        for run, arguments in enumerate(zip(*columns, strict=True)):
            try:
                outputs = self._function(dict(zip(block, arguments, strict=True)))
                for name, values in results.items():
                    values[run] = outputs[name]
            except UqcoreError:
                raise
            except (Exception, SystemExit) as error:
                self._note_failure(block, run, error)
                for values in results.values():
                    values[run] = np.nan
            if self._report:
                self._report.stop_if_cancelled()
        return results

    def _count(self, block: dict[str, Array], outputs: dict[str, Array]) -> dict[str, Array]:
        """Count the runs, and return for each output where it is finite."""
        whole = {name: np.isfinite(y if y.ndim == 1 else y.sum(axis=1)) for name, y in outputs.items()}
        finite = np.logical_and.reduce(list(whole.values()))
        failed = len(finite) - int(np.count_nonzero(finite))
        self.runs += len(finite)
        self.failed += failed
        self._has_worked |= failed < len(finite)
        if failed:
            run = int(np.argmin(finite))
            name = next(name for name in whole if not whole[name][run])
            self._note_failure(block, run, f"gave {name} = {outputs[name][run].sum()}")
        if self.runs >= _FAILURES_TO_GIVE_UP:
            self._require_success()
        self._tell()
        return whole

    def _tell(self) -> None:
        if self._report:
            self._report(model_runs=self.runs)

    def _note_failure(self, block: dict[str, Array], run: int, cause: BaseException | str) -> None:
        if self._first_failure:
            return
        if isinstance(cause, BaseException):
            self._first_error, cause = cause, f"raised {type(cause).__name__}: {cause}"
        shown = (f"{name} = {np.array2string(x[run], precision=6, threshold=8)}" for name, x in block.items())
        self._first_failure = f"At {', '.join(shown)} it {cause}"

    def _require_success(self) -> None:
        if self.runs and not self._has_worked:
            raise RunError(
                f"The model failed in all of its first {self.runs} runs. {self._first_failure}. "
                "Try the model by itself at those inputs, and check the inputs' ranges."
            ) from self._first_error

    def _warnings(self) -> list[Caution]:
        if not self.failed:
            return []
        message = (
            f"{self.failed:,} of {self.runs:,} model runs failed ({100 * self.failed / self.runs:.2g}%). "
            f"{self._first_failure}. The result rests on the runs that worked. "
            "Mend the model, or keep the inputs within its range."
        )
        return [Caution("failed-runs", message)]
