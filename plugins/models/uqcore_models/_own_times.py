"""Evaluates the formulas of histories at each run's own times, in place of the model's."""

import ast
from collections.abc import Mapping

import numpy as np

from uqcore import Array, Formula, StudyError

TIME = "t"


class _Pointwise(ast.NodeTransformer):
    """Puts a name in place of each single number that is taken from a vector, such as `y[-1]` or `max(y)`.

    Those refer to the model's own times. What is left holds time by time.
    """

    def __init__(self, formula: Formula, sizes: Mapping[str, int]) -> None:
        self._text, self._sizes = formula.text, sizes
        self.numbers: dict[str, Formula] = {}
        self.tree = self.visit(formula.tree())

    def visit_Subscript(self, node: ast.expr) -> ast.expr:
        name = f"number {len(self.numbers)}"
        self.numbers[name] = Formula(self._text, self._sizes, tree=node)
        return ast.Name(name)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        try:
            return self.visit_Subscript(node)
        except StudyError:  # it gives a vector
            return self.generic_visit(node)


class AtOwnTimes:
    """The function of `Simulator.load_at_times`. Raises StudyError if some formula holds only at the model's times."""

    def __init__(
        self,
        formulas: Mapping[str, Formula],
        inputs: Mapping[str, int],
        times: Mapping[str, Array],
        widths: Mapping[str, int],
    ) -> None:
        self._formulas, self._times = formulas, times
        self._sizes = {**inputs, **{name: len(times[name]) if name in times else 1 for name in formulas}}
        self._vectors = [name for name, size in inputs.items() if size > 1]
        self._numbers: dict[str, dict[str, Formula]] = {}
        self._chains = {name: self._chain(name, width, {}) for name, width in widths.items()}
        self._on_model_times = self._needed()

    def _chain(self, name: str, width: int, chain: dict[str, Formula]) -> dict[str, Formula]:
        """The formulas of this history and, before it, of those that it uses time by time."""
        pointwise = _Pointwise(self._formulas[name], {**self._sizes, TIME: len(self._times[name])})
        self._numbers[name] = pointwise.numbers
        sizes = {each: width if size > 1 else 1 for each, size in self._sizes.items()}
        sizes |= {TIME: width} | dict.fromkeys(pointwise.numbers, 1)
        formula = Formula(self._formulas[name].text, sizes, tree=pointwise.tree, length=width)
        for used in sorted((formula.names & set(self._times)) - {name}):
            if not np.array_equal(self._times[used], self._times[name]):
                raise StudyError(f"{name} and {used} have different times.")
            if used not in chain:
                self._chain(used, width, chain)
        chain[name] = formula
        return chain

    def _needed(self) -> list[str]:
        """The single numbers, and the histories that some number is taken from, in the model's order."""
        needed = {name for name in self._formulas if name not in self._times}
        needed |= {name for numbers in self._numbers.values() for each in numbers.values() for name in each.names}
        for name in reversed(list(self._formulas)):
            if name in needed:
                needed |= self._formulas[name].names
        return [name for name in self._formulas if name in needed]

    def __call__(self, values: dict[str, Array]) -> dict[str, Array]:
        known = dict(values)
        for name in self._on_model_times:
            known[name] = self._formulas[name](self._with_time(known, name))
        found = dict(known)
        for history, chain in self._chains.items():
            own = {**known, TIME: values[f"times of {history}"]}
            used = set().union(*(formula.names for formula in chain.values()))
            for name in used.intersection(self._vectors):
                given = values.get(f"{name} at {history}")
                own[name] = _interpolated(values[name], self._times[history], own[TIME]) if given is None else given
            for name, formula in chain.items():
                numbers = {key: each(self._with_time(known, name)) for key, each in self._numbers[name].items()}
                own[name] = formula(own | numbers)
            found[history] = own[history]
        return found

    def _with_time(self, known: dict[str, Array], output: str) -> dict[str, Array]:
        return {**known, TIME: self._times[output][None]} if output in self._times else known


def _interpolated(values: Array, model_times: Array, times: Array) -> Array:
    place = np.interp(times, model_times, np.arange(len(model_times)))
    left = np.minimum(place.astype(int), len(model_times) - 2)
    start, stop = (np.take_along_axis(values, side, axis=1) for side in (left, left + 1))
    return start + (stop - start) * (place - left)
