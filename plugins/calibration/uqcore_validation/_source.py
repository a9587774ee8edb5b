"""Where a step or a level finds its tests: in the study's [data], in a file of its own, or written out."""

from dataclasses import replace
from typing import Any

import numpy as np
import param

import uqcore
from uqcore import Array, Context, StudyError, Unknown, located, suggest
from uqcore_validation._bench import Bench
from uqcore_validation._settings import Columns, Share, for_outputs, sizes_or_shares
from uqcore_validation._tests import Readings, Tests, column_names, readings_in

_MOST_VALUES = 200_000
_MOST_GROUPS = 2000


class Tested(uqcore.Component):
    """Tests, with the error in measuring them."""

    file = uqcore.File(doc="Tests in place of [data]. An interval of y stands under y_low and y_high.")
    tests = Columns(
        doc="In place of a file: by output or input, a value or an interval for each test, like { y = [4.1, [5, 6]] }."
    )
    noise = sizes_or_shares(
        doc='The sd of the measurement error, or a share like "5%"; for all outputs or by output. '
        "By default, that of [data]."
    )
    conditions = uqcore.Names(
        precedence=1, doc="The columns of `file` that give an input in each test. By default, those of [data]."
    )
    sheet = param.String(None, precedence=1, doc="The sheet of `file`, in a workbook that has several.")
    decimal = param.Selector(
        default=None, objects=[None, ".", ","], precedence=1, doc="The decimal mark, where `file` is unclear."
    )

    def validate(self) -> None:
        if self.file is not None and self.tests is not None:
            raise StudyError("the tests are given twice.", "Keep either `file` or `tests`.", key="tests")
        for key in ("conditions", "sheet", "decimal"):
            if self.file is None and getattr(self, key) is not None:
                raise StudyError("it serves a `file`, and there is none.", "Remove it.", key=key)


def has_own(source: Tested) -> bool:
    return source.file is not None or source.tests is not None


def read_tests(source: Tested, context: Context) -> Tests:
    if not has_own(source) and not context.has_observations:
        raise StudyError("this step needs test results.", "Give it a `file` or `tests`, or add a [data] table.")
    with located("tests" if source.tests else "file" if has_own(source) else ""):
        if source.tests:
            tests = _written(source.tests, context)
        else:
            tests = _from_file(source, context) if has_own(source) else Tests.of(context.observations)
        tests = tests.without_blanks()
        _check_conditions(tests, context)
        sizes = ((len(tests) * tests.width, _MOST_VALUES, "values"), (len(tests.groups), _MOST_GROUPS, "conditions"))
        for count, limit, what in sizes:
            if count > limit:
                raise StudyError(f"{count:,} {what} are more than the limit of {limit:,}.", "Use a part of them.")
    return tests


def _written(columns: dict[str, list[Any]], context: Context) -> Tests:
    outputs = context.model.outputs
    for name in columns:
        if name not in outputs and name not in context.space.inputs:
            remedy = "Give it in a `file`." if name in context.model.histories else ""
            problem = f"{name!r} is {'a history' if remedy else 'neither an output nor an input'}."
            raise StudyError(problem, remedy or suggest(name, [*outputs, *context.space.inputs]), key=name)
    read = {name: Readings.of(column) for name, column in columns.items()}
    if not (measured := {name: read[name] for name in outputs if name in read}):
        raise StudyError("no output is among them.", suggest("", outputs))
    return Tests(measured, {name: each for name, each in read.items() if name not in measured})


def _from_file(source: Tested, context: Context) -> Tests:
    model, inputs = context.model, context.space.inputs
    usual = list(context.specimens.conditions) if context.has_observations else []
    conditions = usual if source.conditions is None else source.conditions
    wanted = [column for name in (*model.outputs, *conditions) for column in column_names(name)]
    cells = uqcore.read_table(context.folder / source.file, [*wanted, *model.histories], source.decimal, source.sheet)
    outputs = {name: found for name in model.outputs if (found := readings_in(cells, name))}
    if not outputs or cells.match(list(model.histories)):
        data = uqcore.Data(file=source.file, conditions=conditions, decimal=source.decimal, sheet=source.sheet)
        tests = Tests.of(data.observe(model.outputs, context.folder, model.histories))
    else:
        tests = Tests(outputs, {name: found for name in conditions if (found := readings_in(cells, name))})
    for name in conditions:
        if name not in tests.conditions:
            remedy = f"Add it, or list others under `conditions`. {suggest(name, cells.header)}"
            raise StudyError(f"{cells.source} has no column {name!r}.", remedy)
    others = [name for name in inputs if name not in conditions and name not in tests.outputs]
    if (outputs or cells.match(list(model.histories))) and (ignored := list(cells.match(others))):
        note = f"The tests' column {', '.join(ignored)} was ignored. If it was set in each, list it under `conditions`."
        return replace(tests, notes=[note])
    return tests


def _check_conditions(tests: Tests, context: Context) -> None:
    space = context.space
    for name, each in tests.conditions.items():
        if name not in space.inputs or name in tests.outputs:
            raise StudyError(f"the condition {name!r} is not an input.", f"Add [inputs.{name}].")
        if space.inputs[name].size > 1 or any(name in copula.inputs for copula in space.dependence):
            problem = f"{name!r} is a vector or in a copula, so no test can set it."
            raise StudyError(problem, "Make it a single, independent input.")
        for row in np.flatnonzero(each.seen & ~each.closed)[:1]:
            raise StudyError(f"in test {row + 1}, the input {name} has an open interval.", "Give both its ends.")
    for name in context.specimens.conditions if context.has_observations else ():
        # An input with no key only holds the place of a column of [data].
        if not space.inputs[name].key and not (name in tests.conditions and tests.conditions[name].seen.all()):
            raise StudyError(f"nothing gives {name} for every test.", f"Fill it in, or add [inputs.{name}].")


def widths(value: float | Share, readings: Readings) -> Array:
    """One for each measured value."""
    return np.abs(readings.middle) * value.fraction if isinstance(value, Share) else np.full(readings.low.shape, value)


def own_noise(source: Tested, tests: Tests, label: str) -> tuple[dict[str, Array | str], dict[str, Unknown]]:
    """By output, the sd or the name of an unknown one; and those unknowns, named by the pattern `label`."""
    given = for_outputs(source.noise, list(tests.outputs), "noise")
    unknown = {label.replace("*", name): sd for name, sd in given.items() if isinstance(sd, Unknown)}
    noise = {
        name: label.replace("*", name) if isinstance(sd, Unknown) else widths(sd, tests.outputs[name])
        for name, sd in given.items()
    }
    return noise, unknown


def bench_of(step: Tested, context: Context) -> tuple[Bench, dict[str, Unknown]]:
    """The study's model at a step's tests, and the unknown noise that the step brings."""
    context.space.require_distributions(step.key)
    tests = read_tests(step, context)
    taken = context.has_observations or context.space.noise
    noise, unknown = own_noise(step, tests, f"* in {step.name}" if taken else "*")
    usual: dict[str, Array | str] = {name: name for name in tests.outputs if name in context.space.noise}
    scattering = [name for name, each in context.space.inputs.items() if each.scatters]
    return Bench(tests, usual | noise, context.model, context.model.histories, scattering), unknown
