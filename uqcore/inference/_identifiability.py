"""Unknowns that the tests leave open: untouched, tied to others along a ridge, or split among separate modes."""

import math
from collections.abc import Collection

import numpy as np

from uqcore._base.errors import Caution
from uqcore._inputs.knowledge import Knowledge, Posterior
from uqcore._inputs.space import Space
from uqcore.inference._ridges import Spread, ridges
from uqcore.numerics import Array, effective_size, resample

_PRIOR_DRAWS = 512
_FEWEST_DRAWS = 50
_UNTOUCHED = 0.9  # of the prior's width
_CELLS, _FEWEST_CELLS, _TROUGH = 50, 3, 8.0


def unidentified(
    posterior: Posterior, checked: Collection[str], rng: np.random.Generator
) -> tuple[list[Caution], list[str]]:
    """The warnings on the `checked` unknowns, and the unknowns that are left open."""
    space, names = posterior.space, np.array(list(posterior.space.unknowns))
    count = min(round(effective_size(posterior.weights)), max(1000, 50 * len(names)))
    draws = posterior.theta[resample(posterior.weights, count)]
    if len(np.unique(draws, axis=0)) < _FEWEST_DRAWS:  # the sampler's warning comes first
        return [], []
    prior = _prior(space, rng)
    levels = np.column_stack(
        [np.interp(x, known, np.linspace(0, 1, len(known))) for x, known in zip(draws.T, prior.T, strict=True)]
    )
    owners, free_shape = _owners(space)
    spread = Spread(draws, prior[0], prior[-1], levels.std(axis=0) * math.sqrt(12), owners, free_shape)

    # The higher moments of a free shape are wide and lumpy in any study of ordinary size.
    wanted = np.isin(names, list(checked))
    lumpy = free_shape & ~np.char.endswith(names, ".mean")
    modes = {j: found for j in np.flatnonzero(wanted & ~lumpy) if (found := _modes(draws[:, j]))}
    split = np.isin(np.arange(len(names)), list(modes))
    groups = [group for group in ridges(spread, split | ~wanted) if wanted[group].sum() > 1]
    tied = np.isin(np.arange(len(names)), [j for group in groups for j in group])
    untouched = (spread.width > _UNTOUCHED) & (np.abs(levels.mean(axis=0) - 0.5) < 0.1) & ~split
    for owner in set(owners[free_shape]):
        untouched[owners == owner] = untouched[owners == owner].all()
    matters = owners < len(space.inputs) + len(space.dependence)  # no later step uses a noise
    untouched &= wanted & ~tied & matters

    messages = [
        f"The tests fix only a combination of {_listed(names[group])}: each can change if the others follow, so "
        "their ranges and priors set their intervals. Give one a known value, measure an output that tells them "
        "apart, or test under other conditions."
        for group in groups
        if matters[group].any()
    ]
    if untouched.any():
        they, them = ("they are", "them") if untouched.sum() > 1 else ("it is", "it")
        messages.append(
            f"The tests say next to nothing about {_listed(names[untouched])}: {they} as uncertain as before. "
            f"Measure an output that responds to {them}, test more specimens, or use a metric that sees {them}."
        )
    if modes:
        places = "; ".join(f"{names[j]} near {found}" for j, found in modes.items())
        messages.append(
            f"Separate values fit the tests: {places}. A mean or an interval across them misleads. Narrow the ranges "
            "to the one that is physical, or measure an output that tells them apart."
        )
    return [Caution("unidentified", message) for message in messages], names[untouched | tied | split].tolist()


def _prior(space: Space, rng: np.random.Generator) -> Array:
    """Each unknown's sorted draws from the study's own prior, between its ends. An earlier `fit` counts as a test."""
    corners = space.from_cube(np.repeat([[1e-12], [1 - 1e-12]], len(space.unknowns), axis=1))
    draws = Knowledge(space).draw(_PRIOR_DRAWS, rng).theta
    both = np.vstack([corners, draws])
    return np.vstack([np.nanmin(both, axis=0), np.sort(draws, axis=0), np.nanmax(both, axis=0)])


def _owners(space: Space) -> tuple[Array, Array]:
    """For each unknown, the number of its input, copula or noise, and whether that is an input of free shape."""
    counts = [len(part.unknowns()) for part in (*space.inputs.values(), *space.dependence)]
    counts += [1] * (len(space.unknowns) - sum(counts))
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.isin(owners, np.flatnonzero([marginal.free_shape for marginal in space.inputs.values()]))


def _modes(values: Array) -> str:
    """Where the modes lie and what each holds, if the density between them falls far below that on both sides."""
    if len(np.unique(values)) < 3 * _CELLS:
        return ""
    edges = np.quantile(values, np.linspace(0, 1, _CELLS + 1))
    widths = np.diff(edges)
    borders = [-math.inf]
    for cell in np.flatnonzero(widths > _TROUGH * widths.min()):
        sides = widths[:cell], widths[cell + 1 :]
        is_peak = min(map(len, sides)) >= _FEWEST_CELLS and widths[cell] >= widths[cell - 2 : cell + 3].max()
        if is_peak and widths[cell] > _TROUGH * max(np.sort(side)[len(side) // 2] for side in sides):
            borders.append(edges[cell] + widths[cell] / 2)
    mode = np.searchsorted(borders, values)
    modes = [values[mode == each] for each in np.unique(mode)]
    described = (f"{np.median(each):.4g} ({len(each) / len(values):.0%})" for each in modes)
    return " or ".join(described) if len(modes) > 1 else ""


def _listed(names: Array) -> str:
    *first, last = names.tolist()
    return f"{', '.join(first)} and {last}" if first else str(last)
