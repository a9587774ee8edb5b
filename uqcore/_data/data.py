"""The study's [data]: each specimen's results and test conditions, with the measurement noise."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import param

from uqcore._base.component import Component, Setting
from uqcore._base.errors import StudyError, brief, located, suggest
from uqcore._base.export import Export
from uqcore._base.parameters import ByName, File, Names
from uqcore._data.layouts import SPECIMEN_NAMES, TIME_NAMES, Part, by_columns, by_rows, in_long_form, join
from uqcore._data.observations import Observations
from uqcore._data.tables import MAX_ROWS, Cells, match_columns, no_column_error, read_cells, read_table
from uqcore._inputs.unknowns import Quantity, Unknown
from uqcore.numerics import Array

if TYPE_CHECKING:
    import pandas as pd


class _NoiseSetting(Quantity):
    """One sd for all outputs, or a table of them by output name. A form shows it as a quantity."""

    __slots__ = ()
    _BY_OUTPUT = ByName(Quantity(limits=(0, math.inf), closed=True), "{ y = 0.1 }", one_for_all=True)

    def parse(self, value: Any) -> Any:
        return self._BY_OUTPUT.parse(value)

    def dump(self, value: Any, export: Export | None) -> Any:
        return self._BY_OUTPUT.dump(value, export)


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


class _Sources(Setting):
    """By output name, a file or a DataFrame."""

    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise StudyError(f"{brief(value)} is not a table of files.", 'Write it like { accel = "accel.csv" }.')
        return {
            name: (_Frame() if hasattr(source, "columns") else File()).parse(source) for name, source in value.items()
        }

    def dump(self, value: Any, export: Export | None) -> None:
        return None  # `Data.to_spec` writes them


class Data(Component):
    """Test results: columns are matched to the model's outputs by name, and the others are ignored."""

    file = File(doc="A CSV file, other delimited text or an .xlsx workbook, with one row per specimen.")
    table = _Frame(doc="In Python, a DataFrame in place of the file.")
    noise = _NoiseSetting(
        limits=(0, math.inf), closed=True,
        doc="The sd of independent Gaussian measurement error: for every output, or a table by output name.",
    )  # fmt: skip
    conditions = Names(doc="Columns that give an input's value in each specimen's test, such as its load.")
    histories = _Sources(doc="By output name, a file with a column of times and a column for each specimen.")
    time = param.String(None, precedence=1, doc="The column of times, unless it is named time or t.")
    specimen = param.String(None, precedence=1, doc="The column that names the specimens, unless it is named specimen.")
    decimal = param.Selector(
        default=None, objects=[None, ".", ","], precedence=1, doc="The decimal mark, where the file is unclear."
    )
    sheet = param.String(None, doc="The sheet, in a workbook that has several.")

    def validate(self) -> None:
        if (self.file is None) == (self.table is None) and not (self.histories and self.file is None):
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
        if self.table is not None:
            spec = {"file": self._written(self.table, "data", export), **spec}
        if self.histories:
            spec["histories"] = {
                name: self._written(source, f"history{number}", export)
                for number, (name, source) in enumerate(self.histories.items(), 1)
            }
        return spec

    def _written(self, source: Any, label: str, export: Export | None) -> str:
        if isinstance(source, str):
            return export.refer(source) if export else source
        if export is None:
            return "<DataFrame>"
        inert = source.map(as_text_cell).rename(columns=as_text_cell)
        return export.write(
            f"_{label}.csv", inert.to_csv(index=False, lineterminator="\n", decimal=self.decimal or ".")
        )

    def observe(
        self, outputs: Sequence[str], folder: Path, histories: Mapping[str, Array] | None = None
    ) -> Observations:
        """Read these outputs, and the `histories` (name to the model's times). Incomplete specimens are left out."""
        histories = histories or {}
        apart: dict[str, Any] = self.histories or {}
        conditions: list[str] = self.conditions or []
        for name in conditions:
            if name in outputs or name in histories:
                raise StudyError(f"{name!r} is an output.", "Name inputs that were set in each test.", key="conditions")
        parts = []
        if self.file is not None or self.table is not None:
            with located("table" if self.file is None else "file"):
                parts.append(self._main_part(outputs, [name for name in histories if name not in apart], folder))
        for name, source in apart.items():
            with located(f"histories.{name}"):
                if name not in histories:
                    remedy = f"List it under `histories` in [model], with its times. {suggest(name, histories)}"
                    raise StudyError(f"the model has no history {name!r}.", remedy)
                cells = self._read(source, [name, *self._axes()], folder)
                long = cells.match([name]) and cells.match([self.specimen] if self.specimen else SPECIMEN_NAMES)
                parts.append(
                    in_long_form(cells, [name], [], self.time, self.specimen)
                    if long
                    else by_columns(cells, name, self.time)
                )
        for name in conditions:
            if name not in parts[0].numbers:
                remedy = "Add it to the `file` that has a row for each specimen."
                raise StudyError(f"{parts[0].source} has no column {name!r}.", remedy, key="conditions")
        with located("histories" if apart else "table" if self.file is None else "file"):
            observations = join(parts, outputs, conditions)
            for name, history in observations.histories.items():
                history.require_within(histories[name], name)
        for key in ("time", "specimen"):
            if getattr(self, key) is not None and not observations.histories:
                raise StudyError("it serves histories, and the data have none.", "Remove it.", key=key)
        return observations

    def _axes(self) -> list[str]:
        return [*([self.time] if self.time else TIME_NAMES), *([self.specimen] if self.specimen else SPECIMEN_NAMES)]

    def _main_part(self, outputs: Sequence[str], histories: Sequence[str], folder: Path) -> Part:
        numbers = [*outputs, *(self.conditions or [])]
        wanted = list(dict.fromkeys([*numbers, *histories, *(self._axes() if histories or self.histories else [])]))
        cells = self._read(self.table if self.file is None else self.file, wanted, folder, self.sheet)
        if cells.match(histories):
            return in_long_form(cells, histories, numbers, self.time, self.specimen)
        if cells.match(numbers if self.histories else outputs):
            return by_rows(cells, numbers, self.specimen, named=bool(self.histories))
        if len(histories) == 1 and not self.histories and not cells.match(SPECIMEN_NAMES[:1]):
            return by_columns(cells, histories[0], self.time)
        with located(file=cells.file):
            raise no_column_error(cells.header, [*outputs, *histories] or list(self.histories))

    def _read(self, source: Any, wanted: Sequence[str], folder: Path, sheet: str | None = None) -> Cells:
        if isinstance(source, str):
            return read_table(folder / source, wanted, self.decimal, sheet)
        if len(source) > MAX_ROWS:
            raise StudyError(f"the table has more than {MAX_ROWS:,} rows.", "Use a random part of them.")
        mark = self.decimal or "."
        rows = [
            [
                "" if empty else cell.strip() if isinstance(cell, str) else str(cell).replace(".", mark)
                for cell, empty in zip(*row, strict=True)
            ]
            for row in zip(source.to_numpy(object).tolist(), source.isna().to_numpy().tolist(), strict=True)
        ]
        return Cells(list(map(str, source.columns)), rows, [f"row {label}" for label in source.index], mark)

    def cells(self, outputs: Sequence[str], folder: Path) -> tuple[list[str], list[list[str]], dict[str, int]]:
        """For showing the table: its header, its rows as text, and the column of each output that has one."""
        source = self.table if self.file is None else self.file
        source = next(iter(self.histories.values())) if source is None else source
        if isinstance(source, str):
            header, rows = read_cells(folder / source, outputs, self.sheet)
        else:
            header, rows = list(map(str, source.columns)), source.astype(str).to_numpy().tolist()
        return header, rows, match_columns(header, outputs)

    def noise_by_output(self, measured: Sequence[str]) -> dict[str, float | Unknown]:
        """The sd of the error on each measured output that has one."""
        if not isinstance(self.noise, dict):
            return {} if self.noise is None else dict.fromkeys(measured, self.noise)
        for output in self.noise:
            if output not in measured:
                problem = f"{output!r} is not an output with a column in the data."
                raise StudyError(problem, suggest(output, measured), key=f"noise.{output}")
        return {output: self.noise[output] for output in measured if output in self.noise}


def as_text_cell(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    is_formula = (
        isinstance(cell, str) and cell.startswith(("=", "@", "+", "-")) and not cell[1:].replace(".", "").isdigit()
    )
    return "'" + cell if is_formula else cell
