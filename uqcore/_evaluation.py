"""Runs the simulator in blocks of bounded memory, and counts the runs and those that fail."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from uqcore._errors import Caution, RunError, UqcoreError, located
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


class Model:
    """The simulator as steps call it. A run that raises gives NaN, and is counted in `failed`."""

    def __init__(self, simulator: Simulator, inputs: Mapping[str, int], folder: Path) -> None:
        self.outputs: tuple[str, ...] = tuple(simulator.outputs)
        self._sizes = dict(inputs)
        self._vectorized = simulator.vectorized
        with located("model"):
            self._function = simulator.load(inputs, folder)
        self._has_worked = False
        self._begin(None)

    def _begin(self, report: Reporter | None) -> None:
        """Start the counts afresh, for a new step."""
        self.runs = 0
        self.failed = 0
        self._first_failure = ""
        self._first_error: BaseException | None = None
        self._report = report

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Outputs by name for inputs of any one shape, with a further last axis for a vector input."""
        first, size = next(iter(self._sizes.items()))
        shape = inputs[first].shape if size == 1 else inputs[first].shape[:-1]
        flat = {name: inputs[name].reshape((-1,) if k == 1 else (-1, k)) for name, k in self._sizes.items()}
        total = len(flat[first])
        results = np.empty((len(self.outputs), total))
        most = min(_RUNS_PER_CALL, max(1, _VALUES_PER_BLOCK // sum(self._sizes.values()))) if self._vectorized else 16
        for start in range(0, total, most):
            block = {name: values[start : start + most] for name, values in flat.items()}
            filled = results[:, start : start + most]
            with np.errstate(all="ignore"), located("model"):
                (self._run_together if self._vectorized else self._run_each)(block, filled)
            self._count(block, filled)
        return {name: values.reshape(shape) for name, values in zip(self.outputs, results, strict=True)}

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

    def _run_together(self, block: dict[str, Array], results: Array) -> None:
        """One call if it can; a call that raises is halved until the runs at fault stand alone."""
        count = results.shape[1]
        try:
            # Copies, so that a model that changes its arguments harms nothing.
            outputs = self._function({name: values.copy() for name, values in block.items()})
        except UqcoreError:
            raise
        except (Exception, SystemExit) as error:
            if count == 1:
                self._note_failure(block, 0, error)
                results[:] = np.nan
                return
            if count > 64:
                self._tell()
            for half in (slice(count // 2), slice(count // 2, None)):
                self._run_together({name: values[half] for name, values in block.items()}, results[:, half])
            return
        for row, name in zip(results, self.outputs, strict=True):
            row[:] = outputs[name]

    def _run_each(self, block: dict[str, Array], results: Array) -> None:
        columns = [values.tolist() if values.ndim == 1 else values.copy() for values in block.values()]
        for run, arguments in enumerate(zip(*columns, strict=True)):
            try:
                outputs = self._function(dict(zip(block, arguments, strict=True)))
                results[:, run] = [outputs[name] for name in self.outputs]
            except UqcoreError:
                raise
            except (Exception, SystemExit) as error:
                self._note_failure(block, run, error)
                results[:, run] = np.nan
            if self._report:
                self._report.stop_if_cancelled()

    def _count(self, block: dict[str, Array], results: Array) -> None:
        finite = np.asarray(np.isfinite(results).all(axis=0))
        failed = len(finite) - int(np.count_nonzero(finite))
        self.runs += len(finite)
        self.failed += failed
        self._has_worked |= failed < len(finite)
        if failed:
            run = int(np.argmin(finite))
            column = int(np.argmin(np.isfinite(results[:, run])))
            self._note_failure(block, run, f"gave {self.outputs[column]} = {results[column, run]}")
        if self.runs >= _FAILURES_TO_GIVE_UP:
            self._require_success()
        self._tell()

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
