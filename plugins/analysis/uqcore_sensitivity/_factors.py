"""Scatter and unknowns, split into factors that are independent of each other."""

from dataclasses import dataclass

import numpy as np

import uqcore
from uqcore import Array, Knowledge, Posterior, Space

_TRIAL_POINTS = 512
_WEAKEST_LINK = 0.05


@dataclass(frozen=True)
class Factor:
    """Columns of the scores `z` if its `kind` is scatter, and of the unknowns `theta` if it is unknown or family."""

    name: str
    kind: str
    columns: list[int]


def scatter_factors(space: Space) -> list[Factor]:
    """One for each input, vector or not, but one for all the inputs of a copula."""
    partners = {name: tuple(copula.inputs) for copula in space.dependence for name in copula.inputs}
    every = range(space.scatter_dim)
    return [
        Factor(" + ".join(group), "scatter", [j for name in group for j in every[space.scatter_columns[name]]])
        for group in dict.fromkeys(partners.get(name, (name,)) for name in space.scatter_columns)
    ]


def unknown_factors(knowledge: Knowledge, rng: np.random.Generator, by_input: bool = False) -> list[Factor]:
    """One for each set of unknowns that constrain each other or are correlated. Measurement noise is left out."""
    from scipy.sparse.csgraph import connected_components

    space = knowledge.space
    counts = [len(each.unknowns()) for each in (*space.inputs.values(), *space.dependence)]
    count = sum(counts)
    if not count:
        return []
    owner = np.repeat(np.arange(len(counts)), counts)
    names = list(space.unknowns)
    choices = {f"{name}.{key}" for name, each in space.inputs.items() for key in each.family_unknowns}
    is_family = np.array([name in choices for name in names[:count]])
    together = _constrained(knowledge, rng)[:count] | by_input
    linked = (owner[:, None] == owner) & together & (is_family[:, None] == is_family)
    if isinstance(knowledge, Posterior):
        linked |= _correlated(knowledge.theta[:, :count], knowledge.weights)
    labels = connected_components(linked, directed=False)[1]
    groups = [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]

    def label(group: list[int]) -> str:
        whole = by_input and len(group) > 1 and len(set(owner[group])) == 1 and not is_family[group].any()
        if whole and owner[group[0]] < len(space.inputs):
            return f"parameters of {list(space.inputs)[owner[group[0]]]}"
        return " + ".join(names[j] for j in group)

    return [Factor(label(group), "family" if is_family[group].all() else "unknown", group) for group in groups]


def _constrained(knowledge: Knowledge, rng: np.random.Generator) -> Array:
    """`(unknowns,)`, true for those of an input or a copula whose values cannot be combined freely."""
    theta = knowledge.draw(_TRIAL_POINTS, rng).theta
    corners = np.where(rng.random(theta.shape) < 0.5, theta.min(axis=0), theta.max(axis=0))
    mixed = np.concatenate([rng.permuted(theta, axis=0), corners])
    return np.asarray(~knowledge.space.at(mixed).possible_unknowns().all(axis=0))


def _correlated(theta: Array, weights: Array) -> Array:
    """Pairs whose ranks, or whose ranks' distances from the middle, go together more than chance would have it."""
    from scipy.stats import rankdata

    theta, which = np.unique(theta, axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), weights)
    ranks = rankdata(theta[uqcore.resample(weights, 4 * len(theta))], axis=0)
    ranks -= ranks.mean(axis=0)
    features = np.hstack([ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)])
    features /= uqcore.column_scales(features)
    count = theta.shape[1]
    strength = np.abs(features.T @ features / len(features)).reshape(2, count, 2, count).max(axis=(0, 2))
    return strength > np.clip(3.5 / np.sqrt(uqcore.effective_size(weights)), _WEAKEST_LINK, 0.2)


def draw_unknowns(knowledge: Knowledge, factors: list[Factor], v: Array, rng: np.random.Generator) -> Array:
    """Possible values `theta`, as evenly spread as the uniform points `v` `(count, unknowns)`."""
    if isinstance(knowledge, Posterior):
        theta = knowledge.draw(len(v), rng).theta
        for factor in factors:
            order = np.argsort(knowledge.theta[:, factor.columns[0]])
            total = np.cumsum(knowledge.weights[order])
            rows = order[np.searchsorted(total, v[:, factor.columns[0]] * total[-1])]
            theta[:, factor.columns] = knowledge.theta[rows][:, factor.columns]
        return theta
    theta = knowledge.from_cube(v)
    possible = knowledge.space.at(theta).possible_unknowns()
    return theta if possible.all() else np.where(possible, theta, rng.permutation(knowledge.draw(len(v), rng).theta))
