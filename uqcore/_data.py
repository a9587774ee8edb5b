"""The study's [data]: one row per specimen, with its measurement noise."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import param

from uqcore._component import Component, Setting
from uqcore._errors import Caution, StudyError, brief, located, suggest
from uqcore._export import Export
from uqcore._numerics import Array
from uqcore._settings import File
from uqcore._tables import MAX_ROWS, Columns, match_columns, no_column_error, read_cells, read_columns, to_numbers
from uqcore._unknowns import Quantity, Unknown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows `(n, d)` of the columns that matched the model's `outputs`."""

    outputs: list[str]
    values: Array
    warnings: tuple[Caution, ...] = ()

    def describe(self, model_outputs: Sequence[str]) -> str:
        """A sentence on which outputs were matched, and which were not."""
        unmatched = [name for name in model_outputs if name not in self.outputs]
        rest = f" No column matched {', '.join(unmatched)}: predicted, but not calibrated on." if unmatched else ""
        return f"Matched {', '.join(self.outputs)} to the data of {len(self.values)} specimens.{rest}"


class _NoiseSetting(Quantity):
    """One quantity for all outputs, or a table of them by output name."""

    __slots__ = ()

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or isinstance(value.get("type"), str):
            return super().parse(value)
        by_output = {}
        for output, sd in value.items():
            with located(str(output)):
                by_output[output] = super().parse(sd)
        return by_output

    def dump(self, value: Any, export: Export | None) -> Any:
        dump = super().dump
        return (
            {output: dump(sd, export) for output, sd in value.items()}
            if isinstance(value, dict)
            else dump(value, export)
        )


class _Frame(Setting):
    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> "pd.DataFrame":
        import pandas as pd

        try:
            return value if isinstance(value, pd.DataFrame) else pd.DataFrame(value)
        except (TypeError, ValueError):
            raise StudyError(f"{brief(value)} is not a table.", "Give a DataFrame, or name a `file`.") from None

    def dump(self, value: Any, export: Export | None) -> None:
        return None  # `Data.to_spec` turns it into a file


class Data(Component):
    """Test results: columns are matched to the model's outputs by name, and the others are ignored."""

    file = File(doc="A CSV file, other delimited text or an .xlsx workbook, with one row per specimen.")
    table = _Frame(doc="In Python, a DataFrame in place of the file.")
    noise = _NoiseSetting(
        limits=(0, math.inf), closed=True,
        doc="The sd of independent Gaussian measurement error: for every output, or a table by output name.",
    )  # fmt: skip
    decimal = param.Selector(
        default=None, objects=[None, ".", ","], precedence=1, doc="The decimal mark, where the file is unclear."
    )
    sheet = param.String(None, doc="The sheet, in a workbook that has several.")

    def validate(self) -> None:
        if (self.file is None) == (self.table is None):
            raise StudyError("the data need exactly one source.", 'Give file = "tests.csv" or, in Python, a `table`.')

    @classmethod
    def from_spec(cls, spec: Any) -> Self:
        """From a [data] table, a path or a DataFrame."""
        if isinstance(spec, cls):
            return super().from_spec(spec)
        if isinstance(spec, Mapping):
            return cls(**spec)
        return cls(file=spec) if isinstance(spec, str | os.PathLike) else cls(table=spec)

    def to_spec(self, export: Export | None = None) -> dict[str, Any]:
        spec = super().to_spec(export)
        if self.table is None:
            return spec
        if export is None:
            return {"file": "<DataFrame>", **spec}
        text = (
            self.table.map(_inert)
            .rename(columns=_inert)
            .to_csv(index=False, lineterminator="\n", decimal=self.decimal or ".")
        )
        return {"file": export.write("_data.csv", text), **spec}

    def observe(self, outputs: Sequence[str], folder: Path) -> Observations:
        """Read the columns of these outputs. Rows with an empty cell are left out, with a warning."""
        with located("table" if self.file is None else "file"):
            columns = (
                self._from_frame(outputs)
                if self.file is None
                else read_columns(folder / self.file, outputs, self.decimal, self.sheet)
            )
            empty = np.isnan(columns.values)
            complete = empty.sum(axis=1) == 0
            if not complete.any():
                problem = f"no row of {self.file or 'the table'} has a value for each of {', '.join(columns.names)}."
                raise StudyError(problem, "Add the specimens' results, or remove a column that has none.")
        warnings = []
        if empty.any():
            rows = [columns.rows[row] for row in np.flatnonzero(~complete)]
            message = (
                f"{len(rows)} of {len(complete)} rows were left out for {empty.sum()} empty cells "
                f"({', '.join(rows[:10])}{', ...' if len(rows) > 10 else ''}). Fill them in to use those specimens."
            )
            warnings.append(Caution("missing-data", message))
        values = np.ascontiguousarray(columns.values[complete])
        return Observations(columns.names, values, tuple(warnings))

    def cells(self, outputs: Sequence[str], folder: Path) -> tuple[list[str], list[list[str]], dict[str, int]]:
        """For showing the table: its header, its rows as text, and the column of each output that has one."""
        if self.file is None:
            header, rows = list(map(str, self.table.columns)), self.table.astype(str).to_numpy().tolist()
        else:
            header, rows = read_cells(folder / self.file, outputs, self.sheet)
        return header, rows, match_columns(header, outputs)

    def _from_frame(self, outputs: Sequence[str]) -> Columns:
        if len(self.table) > MAX_ROWS:
            raise StudyError(f"the table has more than {MAX_ROWS:,} rows.", "Use a random part of them.")
        header = [str(name) for name in self.table.columns]
        places = match_columns(header, outputs)
        if not places:
            raise no_column_error(header, outputs)
        frame = self.table.iloc[:, list(places.values())]
        mark = self.decimal or "."
        cells = [
            [
                "" if empty else cell.strip() if isinstance(cell, str) else str(cell).replace(".", mark)
                for cell, empty in zip(*row, strict=True)
            ]
            for row in zip(frame.to_numpy(object), frame.isna().to_numpy(), strict=True)
        ]
        rows = [f"row {label}" for label in frame.index]
        return Columns(list(places), to_numbers(cells, list(places), rows, mark), rows)

    def noise_by_output(self, measured: Sequence[str]) -> dict[str, float | Unknown]:
        """The sd of the error on each measured output that has one."""
        if not isinstance(self.noise, dict):
            return {} if self.noise is None else dict.fromkeys(measured, self.noise)
        for output in self.noise:
            if output not in measured:
                problem = f"{output!r} is not an output with a column in the data."
                raise StudyError(problem, suggest(output, measured), key=f"noise.{output}")
        return {output: self.noise[output] for output in measured if output in self.noise}


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    is_formula = (
        isinstance(cell, str) and cell.startswith(("=", "@", "+", "-")) and not cell[1:].replace(".", "").isdigit()
    )
    return "'" + cell if is_formula else cell
