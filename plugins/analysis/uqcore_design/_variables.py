"""Design variables, as a point `x` of the unit cube, and the model and the cost as functions of it."""

from collections.abc import Mapping

import numpy as np

import uqcore
from uqcore import Array, FailureProblem, Formula, Marginal, Space, StudyError, brief, located


class Variables:
    """Known constants that may be changed within `ranges`. Their values in `space` are the `start`."""

    def __init__(self, space: Space, ranges: Mapping[str, tuple[float, float]], cost: str | None) -> None:
        self._space = space
        self._known = {
            name: float(each.value)
            for name, each in space.inputs.items()
            if each.key == "constant" and each.size == 1 and not each.unknowns()
        }
        for name, (low, high) in ranges.items():
            key = f"variables.{name}"
            if name not in space.inputs:
                raise StudyError(f"{name!r} is not an input.", uqcore.suggest(name, self._known), key=key)
            if name not in self._known:
                remedy = 'Give it type = "constant" and one number as its value, and add any scatter in the model.'
                raise StudyError(f"{name!r} is not a single known constant.", remedy, key=key)
            if not low <= self._known[name] <= high:
                problem = f"the starting value {self._known[name]:g} lies outside [{low:g}, {high:g}]."
                raise StudyError(problem, f"Widen the range, or change inputs.{name}.value.", key=key)
        self.names = list(ranges)
        self.low, self.high = np.array(list(ranges.values())).T
        self.initial = np.array([self._known[name] for name in ranges])
        self.start = (self.initial - self.low) / (self.high - self.low)
        with located("cost"):
            self._cost = None if cost is None else Formula(cost, dict.fromkeys(self._known, 1))
            if self._cost and not np.isfinite(self.cost(self.start[None])).all():
                raise StudyError(f"{brief(cost)} has no finite value at the starting design.", "Mend the formula.")

    def values(self, x: Array) -> dict[str, Array]:
        """Each variable `(batch,)` at points `(batch, variables)`."""
        return dict(zip(self.names, np.clip(self.low * (1 - x) + self.high * x, self.low, self.high).T, strict=True))

    def cost(self, x: Array) -> Array:
        """`(batch,)`, infinite where the formula has no value."""
        assert self._cost is not None
        cost = self._cost({name: np.full(len(x), value) for name, value in self._known.items()} | self.values(x))
        return np.where(np.isfinite(cost), cost, np.inf)

    def space_at(self, x: Array) -> Space:
        """The study's space with this design in it."""
        values = self.values(x[None])
        chosen = {name: Marginal.from_spec({"type": "constant", "value": float(v[0])}) for name, v in values.items()}
        return Space(self._space.inputs | chosen, self._space.dependence, self._space.noise)

    def margins(self, problem: FailureProblem, x: Array, theta: Array, z: Array) -> Array:
        """`(batch, m, conditions)`, with a crash as `-inf`, so that no design can gain by making the model crash."""
        margins = problem.margins_at(self.space_at(x).at(theta), z)
        return np.where(np.isnan(margins), -np.inf, margins)
