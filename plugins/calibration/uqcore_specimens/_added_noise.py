"""Where no inputs give a specimen's readings exactly, the misses are taken as noise of unknown size."""

import math

import numpy as np

from uqcore import Array, Caution, Extended, Knowledge, Marginal, Space, Unknown, Unsuitable
from uqcore_specimens._total import Total

_LEAST, _GREATEST = 1e-3, 2.0  # its prior's ends, as shares of the readings' sd
_MOST_UNREACHED = 0.2
_COARSEST_AGREEMENT = 0.02  # readings rounded more than this share of their sd cannot show that they agree exactly


def lacks_noise(total: Total) -> tuple[str, list[Caution]] | None:
    """A note and any warning, if the exact readings cannot be taken as such."""
    records, unreached = total.experiment.records, total.unreached()
    redundant = np.zeros(records.low.shape, bool)
    for pool in total.pools:
        redundant[pool.rows] = pool.redundant
    is_coarse = (records.rounding / records.spread)[redundant].max(initial=0) > _COARSEST_AGREEMENT
    unscattered = any(pool.redundant.any() and pool not in total.states for pool in total.pools)
    if redundant[unreached].any() or is_coarse or unscattered:
        return "The specimens have more readings than their scattering inputs can meet exactly.", []
    unreached = unreached[(records.read[unreached] & ~records.noisy).any(axis=1)]
    if not len(unreached):
        return None
    names = named(total, unreached)
    if records.count[unreached].sum() > _MOST_UNREACHED * records.count.sum():
        raise Unsuitable(
            f"no inputs were found that give the readings of {names}.",
            "Check the units and the inputs' supports. If the model is not smooth, give `noise` or use a metric.",
        )
    message = (
        f"No inputs were found at which the model gives the readings of {names}. They were taken as noisy instead. "
        "Check those tests, and the inputs' supports."
    )
    return "Some readings lie beyond what the model can give.", [Caution("misfit", message)]


def named(total: Total, rows: Array) -> str:
    """The specimens of these rows, for a message."""
    experiment = total.experiment
    return experiment.context.specimens.listed(np.isin(experiment.records.row_of, rows))


def with_noise(total: Total) -> tuple[Knowledge, list[str]]:
    """The prior with a log-uniform noise on each output that had none, and the names of those unknowns."""
    prior, records = total.experiment.prior, total.experiment.records
    added = {}
    for name, columns in records.columns.items():
        if name not in records.noise:
            spread = float(records.spread[columns.start])
            low, high = _LEAST * spread, _GREATEST * spread
            distribution = Marginal.from_spec({"type": "scipy", "family": "loguniform", "a": low, "b": high})
            added[name] = Unknown(low, high, distribution, (0.0, math.inf))
    space = Space(prior.space.inputs, prior.space.dependence, prior.space.noise | added)
    return Extended(space, prior), [f"{name}.noise" for name in added]
