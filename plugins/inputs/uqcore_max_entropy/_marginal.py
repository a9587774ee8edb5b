"""The distribution of greatest entropy that has some given moments and probabilities."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

import uqcore
from uqcore import Array, Formula, Marginal, Parameters, Quantity, Setting, StudyError, brief, located
from uqcore_max_entropy._dual import first_unmet, multipliers, tilted

_CELLS, _CELLS_AT_AN_END = 384, 64
_CORE = 6.5  # so many scales about the mean get further, even cells
_REACH, _FAR, _MOST_MASS_FAR = 60.0, 40.0, 1e-10  # an open end is cut so many scales out, where nothing may be left
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOMENTS = ("mean", "std", "skewness", "kurtosis")
_MOST_CONSTRAINTS = 20


class _Support(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> list[float]:
        try:
            ((low, high),) = uqcore.Intervals().parse([value])
        except StudyError as error:
            problem = error.problem.removeprefix("interval 1, ").replace(", is ", " is ")
            raise StudyError(problem, "Write it like [0, 40] or [0, inf], with the lower end first.") from None
        if low == high:
            raise StudyError(f"[{low:g}, {high:g}] has no width.", "Give a low end below the high end.")
        return [low, high]


class _ByFormula(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> dict[str, float]:
        if not isinstance(value, Mapping) or len(value) > _MOST_CONSTRAINTS:
            remedy = f'Give up to {_MOST_CONSTRAINTS} formulas in x, each with a number: {{ "x < 3" = 0.9 }}.'
            raise StudyError(f"{brief(value)} is not a table of constraints.", remedy)
        for text, number in value.items():
            if not Formula(text, {"x": 1}).names or isinstance(number, list | tuple):
                raise StudyError(f"{brief(text)} = {brief(number)} is no constraint.", "Give a formula in x a number.")
        return dict(zip(value, uqcore.Numbers().parse(list(value.values())), strict=True))


class MaxEntropy(Marginal):
    """Assumes no more than a support and some reported moments or probabilities."""

    key = "max-entropy"
    trial_settings: ClassVar = {"support": [0, 10], "mean": [2, 4], "std": 1.5}
    required = ("support",)
    condition = "No distribution on the support meets them all. Widen the support, or correct a value."

    support = _Support(doc="[low, high]. An end may be inf or -inf, where the mean and sd can do without it.")
    mean = Quantity(doc="The mean.")
    std = Quantity(limits=(0, math.inf), doc="The standard deviation.")
    skewness = Quantity(precedence=1, doc="The third moment over std^3.")
    kurtosis = Quantity(limits=(1, math.inf), precedence=1, doc="The fourth moment over std^4: 3 for a normal.")
    probabilities = _ByFormula(doc='By condition on x, its probability: { "x < 3" = 0.9 }.')
    expectations = _ByFormula(precedence=1, doc='By formula in x, its mean: { "log(x)" = 0.4 }, or any other moment.')

    @property
    def free_shape(self) -> bool:
        return bool({"skewness", "kurtosis"} & set(self.unknowns()))

    def validate(self) -> None:
        open_ends = sum(map(math.isinf, self.support))
        shaped = self.skewness is not None or self.kurtosis is not None
        asymmetric = shaped or self.probabilities or self.expectations
        for key, needed in (("std", open_ends == 2 or shaped), ("mean", open_ends or (self.std and asymmetric))):
            if needed and getattr(self, key) is None:
                reason = "an open support needs" if open_ends else "the other constraints need"
                raise StudyError(f"{reason} the {key}.", "Give it; as a pair, if it is not known.", key=key)
        for text, chance in (self.probabilities or {}).items():
            with located("probabilities"):
                uqcore.Condition(text, {"x": 1})
                if not 0 < chance < 1:
                    remedy = "Give one between 0 and 1. What is certain belongs in the `support`."
                    raise StudyError(f"{brief(text)} cannot have the probability {chance:g}.", remedy)
        count = len(self.unknowns())
        if not self.possible(self.bind(self._middle())).any() and not (
            count and self.possible(self.bind(self.from_cube(np.random.default_rng(0).random((128, count))))).any()
        ):
            raise self._why_not()

    def _middle(self) -> Array:
        return self.from_cube(np.full((1, len(self.unknowns())), 0.5))

    def _why_not(self) -> StudyError:
        p = super().bind(self._middle())
        (low, high), mean = self.support, self._frame(p)[0].item()
        if not low < mean < high:
            problem = f"no distribution on [{low:g}, {high:g}] has the mean {mean:g}."
            return StudyError(problem, f"It can lie between {low:g} and {high:g}.", key="mean")
        edges = self._edges(p)
        labels, targets, features = self._features(edges, p)
        if unmet := np.isfinite(features).all() and first_unmet(features[0, np.diff(edges[0]) > 0]):
            column, *ends = unmet
            label, (target, unit) = labels[column], targets[column]
            least, most = (
                target * math.sqrt(max(end + 1, 0)) if label == "std" else target + end * unit for end in ends
            )
            earlier = f" and the given {', '.join(labels[:column])}" if column else ""
            problem = (
                f"no distribution on [{low:g}, {high:g}]{earlier.replace(' and', ' with', 1)} has {label} = {target:g}."
            )
            remedy = f"It can lie between {round(least, 12):.4g} and {most:.4g}."
            return StudyError(problem, remedy, key=label if label in _MOMENTS else "")
        if math.isinf(high - low):
            problem = "on an open support, ever farther mass raises the entropy, so no distribution has the most."
            return StudyError(problem, "Give the `support` two finite ends.", key="support")
        return StudyError("the constraints can barely be met, if at all.", self.condition)

    def _frame(self, p: Parameters) -> tuple[Array, Array]:
        """Where the distribution lies and how wide it is, each `(batch, 1)`. With only an sd it is symmetric."""
        low, high = self.support
        centre = p["mean"] if "mean" in p else np.full_like(p.get("std", np.empty((1, 1))), (low + high) / 2)
        return centre, p["std"] if "std" in p else np.minimum(centre - low, high - centre)

    def _edges(self, p: Parameters, cells: int = _CELLS, with_jumps: bool = True) -> Array:
        """Cells that are fine near the mean and near each true end, and that end where a condition changes."""
        centre, scale = self._frame(p)
        low, high = self.support
        start = centre - _REACH * scale if math.isinf(low) else np.full_like(centre, low)
        stop = centre + _REACH * scale if math.isinf(high) else np.full_like(centre, high)
        first, last = np.arcsinh((start - centre) / scale), np.arcsinh((stop - centre) / scale)
        edges = centre + scale * np.sinh(first + (last - first) * np.linspace(0, 1, cells + 1))
        nearer = 0.5 ** (24 * np.linspace(0, 1, _CELLS_AT_AN_END + 1)[1:] ** 3)
        more = [start + (edges[:, [20]] - start) * nearer, stop - (stop - edges[:, [-21]]) * nearer, start, stop]
        more.append(centre + scale * np.linspace(-_CORE, _CORE, cells // 2 + 1))
        if with_jumps and self.probabilities:
            fine = self._edges(super().bind(self._middle()), 16 * _CELLS, with_jumps=False)[0]
            more += [np.tile(_jumps(text, fine.tobytes()), (len(edges), 1)) for text in self.probabilities]
        return np.sort(np.clip(np.hstack([edges[:, 1:-1], *more]), start, stop), axis=1)

    def _features(self, edges: Array, p: Parameters) -> tuple[list[str], list[tuple[float, float]], Array]:
        """Labels, the first row's value and unit of each, and each cell's mean departures `(batch, cells, k)`."""
        centre, scale = self._frame(p)
        x = (edges[:, 1:, None] + edges[:, :-1, None]) / 2 + np.diff(edges)[:, :, None] / 2 * _NODES
        standard = (x - centre[:, :, None]) / scale[:, :, None]
        found: dict[str, tuple[Array, float, float]] = {}
        power = np.ones_like(x)
        for name, goal in zip(_MOMENTS, (0.0, 1.0, p.get("skewness"), p.get("kurtosis")), strict=True):
            if name in p or (name == "mean" and "std" in p):
                power = standard ** (_MOMENTS.index(name) + 1) if name == "kurtosis" else power * standard
                found[name] = power @ _NODE_WEIGHTS / 2 - goal, p.get(name, centre)[0, 0], 1.0
        for kind, constraints in (("P", self.probabilities), ("the mean of ", self.expectations)):
            for text, goal in (constraints or {}).items():
                values = Formula(text, {"x": 1})({"x": x.ravel()}).reshape(x.shape) @ _NODE_WEIGHTS / 2 - goal
                unit = 1.0 if kind == "P" else float(np.median(np.abs(values[0]))) or 1.0
                found[f"P({text})" if kind == "P" else kind + text] = values / unit, goal, unit
        features = np.stack([values for values, *_ in found.values()], axis=2) if found else x[:, :, :0]
        return list(found), [(goal, unit) for _, goal, unit in found.values()], features

    def bind(self, theta: Array) -> Parameters:
        plain = super().bind
        with np.errstate(all="ignore"):
            parts = [
                self._solve(plain(theta[rows])) for rows in uqcore.blocks(len(theta) if theta.size else 0, 32 * _CELLS)
            ]
            edges, masses = map(np.concatenate, zip(*(parts or [self._solve(plain(self._middle()))]), strict=True))
        below, above = np.cumsum(masses, axis=1), np.cumsum(masses[:, ::-1], axis=1)
        tables = {"edges": edges, "below": np.pad(below, ((0, 0), (1, 0))), "above": np.pad(above, ((0, 0), (1, 0)))}
        return plain(theta) | {
            name: x if parts else np.broadcast_to(x, (len(theta), x.shape[1])) for name, x in tables.items()
        }

    def _solve(self, p: Parameters) -> tuple[Array, Array]:
        """Each row's edges, and the mass between them; NaN where no distribution exists."""
        edges, (centre, scale) = self._edges(p), self._frame(p)
        labels, _, features = self._features(edges, p)
        widths = np.diff(edges)
        features[widths == 0] = features[np.arange(len(edges)), widths.argmax(axis=1)][np.nonzero(widths == 0)[0]]
        start = np.zeros((len(edges), len(labels)))
        if "std" in labels:  # from a normal, or else from an exponential, which the answer often nearly is
            start[:, 1] = -0.5
        elif labels[:1] == ["mean"]:
            start[:, 0] = np.sign(2 * centre - sum(self.support))[:, 0]
        masses = np.exp(tilted(np.log(widths), features, multipliers(np.log(widths), features, start))[1])
        far = np.abs(edges[:, 1:] - centre) > _FAR * scale
        far &= np.where(edges[:, 1:] > centre, math.isinf(self.support[1]), math.isinf(self.support[0]))
        usable = ((masses * far).sum(axis=1) < _MOST_MASS_FAR) & (scale[:, 0] > 0)
        return edges, np.where(usable[:, None], masses, np.nan)

    def possible(self, p: Parameters) -> Array:
        return np.isfinite(p["below"][:, -1])

    def ppf(self, u: Array, p: Parameters) -> Array:
        return np.where(u <= 0, self.support[0], np.where(u >= 1, self.support[1], self._at(u, 1 - u, p)))

    def from_normal(self, z: Array, p: Parameters) -> Array:
        from scipy.special import ndtr

        return self._at(ndtr(z), ndtr(-z), p)

    def _at(self, below: Array, above: Array, p: Parameters) -> Array:
        lower, upper = _along(below, p["below"], p["edges"]), _along(above, p["above"], p["edges"][:, ::-1])
        return np.where(below < above, lower, upper)

    def cdf(self, x: Array, p: Parameters) -> Array:
        return np.minimum(_along(x, p["edges"], p["below"]), 1.0)

    def log_tails(self, x: Array, p: Parameters) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(x, p)), np.log(np.minimum(_along(x, p["edges"], p["above"][:, ::-1]), 1.0))

    def logpdf(self, x: Array, p: Parameters) -> Array:
        masses = np.where(p["below"][:, 1:] < 0.5, np.diff(p["below"]), np.diff(p["above"])[:, ::-1])
        logs = np.empty((len(masses), x.shape[1]))
        with np.errstate(all="ignore"):
            for row, (edges, mass, at) in enumerate(
                zip(p["edges"], masses, np.broadcast_to(x, logs.shape), strict=True)
            ):
                kept = np.diff(edges) > 0
                cell = np.maximum(np.searchsorted(edges[:-1][kept], at, side="right") - 1, 0)
                inside = (at >= edges[0]) & (at <= edges[-1])
                logs[row] = np.where(inside, np.log(mass[kept] / np.diff(edges)[kept])[cell], -np.inf)
        return logs


def _along(x: Array, known: Array, values: Array) -> Array:
    """Linear interpolation in each row's own table."""
    rows = np.broadcast_to(x, (len(known), x.shape[1]))
    return np.array([np.interp(*each) for each in zip(rows, known, values, strict=True)]).reshape(rows.shape)


@lru_cache(maxsize=64)
def _jumps(condition: str, grid: bytes) -> Array:
    """Where a condition changes between the points of a grid, by bisection."""
    formula, x = Formula(condition, {"x": 1}), np.frombuffer(grid)
    holds = formula({"x": x})
    places = np.flatnonzero(holds[1:] != holds[:-1])[:_MOST_CONSTRAINTS]
    low, high = x[places], x[places + 1]
    for _ in range(60):
        middle = (low + high) / 2
        same = formula({"x": middle}) == holds[places]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
