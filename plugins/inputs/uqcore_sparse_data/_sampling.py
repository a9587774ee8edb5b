"""Draws the unknowns of one input, or of each of its rival families in turn."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

import uqcore
from uqcore import Array, Caution, Context, Knowledge, Marginal, Measurements, RunError, Sampler
from uqcore_sparse_data._families import UnknownFamily
from uqcore_sparse_data._likelihood import log_likelihood, possible
from uqcore_sparse_data._transport import Fitted, OntoDraws, OntoSteps

DRAWS = 4096
_TRIALS = 4
_FAMILY_CELLS = 2**16


@dataclass
class Found:
    """Equally weighted points for some columns of the earlier knowledge's cube, with what they cost and are worth."""

    blocks: list[tuple[Array, Array, Callable[[Array], Array]]]
    """Columns, their points, and the map onto those."""
    calls: int
    effective: float
    log_evidence: float | None
    log_evidence_error: float | None
    warnings: list[Caution]
    families: dict[str, dict[str, float]] = field(default_factory=dict)

    def knowledge(self, earlier: Knowledge, rng: np.random.Generator) -> Fitted:
        """Unknowns that the fitted columns do not move keep their earlier draws."""
        theta = earlier.draw(DRAWS, rng).theta
        v = rng.permutation(uqcore.sobol_points(DRAWS, theta.shape[1], rng))
        for columns, points, _ in self.blocks:
            v[:, columns] = rng.permutation(points)
        moved = influences(earlier, rng)[np.concatenate([columns for columns, *_ in self.blocks])].any(axis=0)
        theta = np.where(moved, earlier.from_cube(v), theta)
        theta = theta[earlier.space.at(theta).possible]
        maps = tuple((columns, onto) for columns, _, onto in self.blocks)
        return Fitted(earlier.space, theta, np.full(len(theta), 1 / len(theta)), earlier, False, maps)


def influences(knowledge: Knowledge, rng: np.random.Generator) -> Array:
    """`(cube columns, unknowns)`, true where the one moves the other."""
    dim = len(knowledge.space.unknowns)
    base, other = rng.random((2, _TRIALS, 1, dim))
    v = np.concatenate([base, np.where(np.eye(dim, dtype=bool), other, base)], axis=1)
    theta = np.nan_to_num(knowledge.from_cube(v.reshape(-1, dim))).reshape(v.shape)
    return ~np.isclose(theta[:, 1:], theta[:, :1], rtol=1e-11, atol=0).all(axis=0) | np.eye(dim, dtype=bool)


@dataclass(frozen=True)
class Fitting:
    context: Context
    sampler: Sampler
    data: Measurements
    noise: float | None

    def run(self, marginal: Marginal, own: Array) -> Found:
        """`own` are the places of the marginal's unknowns among the study's."""
        links = influences(self.context.knowledge, self.context.rng)
        if isinstance(marginal, UnknownFamily):
            parts = [own[:1], *(own[columns] for *_, columns in marginal.members())]
            apart = all(set(np.flatnonzero(links[:, part].any(axis=1))) == set(part) for part in parts)
            if apart and (found := self._by_family(marginal, own)):
                return found
        return self._one(marginal, own, np.flatnonzero(links[:, own].any(axis=1)), "")

    def _theta(self, v: Array, columns: Array, own: Array) -> Array:
        whole = np.full((len(v), len(self.context.space.unknowns)), 0.5)
        whole[:, columns] = v
        return self.context.knowledge.from_cube(whole)[:, own]

    def _one(self, marginal: Marginal, own: Array, columns: Array, label: str) -> Found:
        context, rng = self.context, self.context.rng
        if not len(own):
            score = float(log_likelihood(marginal, np.empty((1, 0)), self.data, self.noise)[0])
            return Found([], 1, DRAWS, score, 0.0, [])
        target = uqcore.Target(
            len(columns),
            lambda v: log_likelihood(marginal, self._theta(v, columns, own), self.data, self.noise),
            lambda message, fraction, _: context.report(label + message, fraction),
        )
        draws = uqcore.checked_draws(self.sampler, target, rng)
        evidence, error = draws.evidence_within(lambda v: possible(marginal, self._theta(v, columns, own)), rng)
        order = rng.permutation(len(draws.points))
        points = draws.points[order[uqcore.resample(draws.weights[order], DRAWS, rng)]]
        blocks: list = [(columns, points, OntoDraws(points, int(rng.integers(2**31))))]
        whole = np.full((len(draws.points), len(context.space.unknowns)), 0.5)
        whole[:, columns] = draws.points
        conflict = uqcore.conflict_with_earlier(context.knowledge, replace(draws, points=whole))
        return Found(blocks, target.calls, draws.worth, evidence, error, [*draws.warnings, *conflict])

    def _by_family(self, marginal: UnknownFamily, own: Array) -> Found | None:
        """Each family keeps its own posterior, and the choice follows their evidences, if the sampler gives any."""
        parts = {name: self._member(name, member, own[columns]) for name, member, columns in marginal.members()}
        if any(part.log_evidence is None for part in parts.values()):
            return None
        evidences = np.array([part.log_evidence for part in parts.values()])
        errors = np.array(
            [math.nan if part.log_evidence_error is None else part.log_evidence_error for part in parts.values()]
        )
        edges = np.linspace(0, 1, _FAMILY_CELLS + 1)
        chosen = marginal.chosen(self._theta((edges[:-1] + edges[1:])[:, None] / 2, own[:1], own[:1])[:, 0])
        before = np.bincount(chosen, minlength=len(parts)) / _FAMILY_CELLS
        total = float(logsumexp(evidences, b=before))
        if total == -np.inf:
            raise RunError("No family can give all the data together. Widen their ranges.")
        after = before * np.exp(np.where(before > 0, evidences - total, 0))
        steps = OntoSteps(edges, np.append(0, np.cumsum(after[chosen] / before[chosen])) / _FAMILY_CELLS)
        spreads = after * np.sqrt((np.eye(len(parts)) - after) ** 2 @ errors**2)
        columns = ("probability", "probability_error", "prior", "log_evidence", "log_evidence_error", "bayes_factor")
        table = np.column_stack([after, spreads, before, evidences, errors, np.exp(evidences - evidences.max())])
        even = steps((np.arange(DRAWS)[:, None] + 0.5) / DRAWS)
        return Found(
            [(own[:1], even, steps), *(block for part in parts.values() for block in part.blocks)],
            sum(part.calls for part in parts.values()),
            min(part.effective for part in parts.values()),
            total,
            float(np.linalg.norm(after * errors)),
            [
                Caution(each.code, f"For {name}: {each.message}")
                for name, part in parts.items()
                for each in part.warnings
            ],
            {name: dict(zip(columns, row.tolist(), strict=True)) for name, row in zip(parts, table, strict=True)},
        )

    def _member(self, name: str, member: Marginal, own: Array) -> Found:
        """A family that cannot give the data has no evidence, and keeps its prior."""
        theta = self._theta(reaching_points(len(own), self.context.rng), own, own)
        if np.isneginf(log_likelihood(member, theta, self.data, self.noise)).all():
            return Found([], len(theta), DRAWS, -math.inf, 0.0, [])
        return self._one(member, own, own, f"{name}: ")


def reaching_points(dim: int, rng: np.random.Generator) -> Array:
    """Points of the cube, many of them on its faces and corners, where an input reaches farthest."""
    v = uqcore.sobol_points(2048 if dim else 2, dim, rng)
    v[::2] = np.clip(2 * v[::2] - 0.5, 1e-9, 1 - 1e-9)
    return v
