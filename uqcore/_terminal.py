"""Results and progress for a terminal. Users' text goes in as `Text`, so it is never read as markup."""

import io
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from uqcore._progress import Channel, Progress
from uqcore._results import Results

_HEADINGS = {"mean": "mean", "sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}
_SECONDS_BETWEEN_LINES = 5


def plain(text: object, style: str = "") -> Text:
    """Text without the control characters that could drive a terminal."""
    return Text("".join(c if c.isprintable() or c == "\n" else " " for c in str(text)), style=style)


def show_results(results: Results, console: Console) -> None:
    for name, step in results.steps.items():
        console.print(plain(name, "bold"))
        for note in step.notes:
            console.print(plain(note))
        facts = []
        for key, value in step.summary.items():
            if isinstance(value, Mapping) and value:
                console.print(_table(key, value))
            elif (
                isinstance(value, int | float | str) and not key.endswith("_error") and (value or key != "failed_runs")
            ):
                error = step.summary.get(f"{key}_error")
                shown = _rounded(value, error) + (f" +/- {error:.2g}" if error else "")
                facts.append(f"{key.replace('_', ' ')}: {shown}")
        console.print(plain("; ".join(facts) + "\n"))


def show_warnings(results: Results, console: Console) -> None:
    for name, step in results.steps.items():
        for warning in step.warnings:
            console.print(plain(f"Warning in {name} ({warning.code}): {warning.message}", "yellow"), soft_wrap=True)


def as_text(results: Results) -> str:
    buffer = io.StringIO()
    console = Console(file=buffer, width=110, force_jupyter=False, color_system=None)
    show_warnings(results, console)
    show_results(results, console)
    return buffer.getvalue().rstrip()


def _table(title: str, rows: Mapping[str, Any]) -> Table:
    rows = rows if all(isinstance(row, Mapping) for row in rows.values()) else {"": rows}
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    headings = _HEADINGS if set(_HEADINGS) <= set(keys) else {key: key.replace("_", " ") for key in keys}
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(plain(title), overflow="fold")
    for heading in headings.values():
        table.add_column(plain(heading), justify="right", overflow="fold")
    for name, row in rows.items():
        table.add_row(plain(name), *(plain(_rounded(row.get(key), row.get("sd"))) for key in headings))
    return table


def _rounded(value: Any, uncertainty: float | None) -> str:
    """A number down to the second digit of its uncertainty."""
    if not isinstance(value, float):
        return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    if not uncertainty or not value:
        return f"{value:.5g}"
    last = math.floor(math.log10(uncertainty)) - 1
    if -7 <= last <= 5:
        return f"{round(value, -last) + 0.0:,.{max(0, -last)}f}"
    return f"{value:.{min(15, max(0, math.floor(math.log10(abs(value))) - last))}e}"


@contextmanager
def progress_channel(console: Console) -> Iterator[Channel]:
    """A channel that draws a bar on a terminal, and writes a line now and then to a log."""
    text = bars.TextColumn("{task.description}", markup=False)
    display = bars.Progress(
        bars.BarColumn(20), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), text,
        console=console, transient=True, disable=not console.is_terminal,
    )  # fmt: skip
    task = display.add_task("loading the study", total=1)
    last_step, last_time = "", 0.0

    def listen(progress: Progress) -> None:
        nonlocal last_step, last_time
        wait = 0.05 if console.is_terminal else _SECONDS_BETWEEN_LINES
        if progress.step == last_step and time.monotonic() - last_time < wait:
            return
        last_step, last_time = progress.step, time.monotonic()
        line = plain(f"{progress.step}: {progress.message}, {progress.model_runs:,} model runs")
        if console.is_terminal:
            display.update(task, completed=progress.fraction, description=line.plain)
        else:
            console.print(line, soft_wrap=True)

    if console.is_terminal:
        with display:
            yield Channel(listen)
    else:
        yield Channel(listen)
