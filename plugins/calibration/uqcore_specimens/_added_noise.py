"""Where no inputs give a specimen's readings exactly, the misses are taken as noise of unknown size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtri

from uqcore import Array, Caution, Extended, Knowledge, Marginal, Space, Unknown, Unsuitable, inside_unit
from uqcore_specimens._experiment import Experiment
from uqcore_specimens._total import Total

_LEAST, _GREATEST = 1e-5, 2.0  # the ends of the prior of its level, as shares of the readings' sd
_LOG_SD = 0.4  # of each output's share about that level
_MOST_UNREACHED = 0.2
_COARSEST_AGREEMENT = 0.02  # readings rounded more than this share of their sd cannot show that they agree exactly


@dataclass(frozen=True, eq=False)
class _TiedNoises(Extended):
    """The noises share a log-uniform level, and differ from it by lognormal factors.

    Left free, as many would shrink to nothing as there are scattering inputs, and the fit would heed no other output.
    """

    names: list[str]

    def from_cube(self, v: Array) -> Array:
        theta, unknowns = super().from_cube(v), self.space.unknowns
        columns = [list(unknowns).index(name) for name in self.names]
        levels = np.column_stack([unknowns[name].at(v[:, columns[0]]) for name in self.names])
        theta[:, columns] = levels * np.exp(_LOG_SD * ndtri(inside_unit(v[:, columns[1:]])) @ helmert(len(columns)))
        return theta


class Reason(NamedTuple):
    note: str
    warnings: tuple[Caution, ...] = ()


OVERDETERMINED = Reason("The specimens have more readings than their scattering inputs can meet exactly.")


def lacks_noise(total: Total) -> Reason | None:
    """Why the exact readings cannot be taken as such, if they cannot."""
    records, unreached = total.experiment.records, total.unreached()
    redundant = np.zeros(records.low.shape, bool)
    for pool in total.pools:
        redundant[pool.rows] = pool.redundant
    is_coarse = (records.rounding / records.spread)[redundant].max(initial=0) > _COARSEST_AGREEMENT
    unscattered = any(pool.redundant.any() and pool not in total.states for pool in total.pools)
    if redundant[unreached].any() or is_coarse or unscattered:
        return OVERDETERMINED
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
    return Reason("Some readings lie beyond what the model can give.", (Caution("misfit", message),))


def named(total: Total, rows: Array) -> str:
    """The specimens of these rows, for a message."""
    experiment = total.experiment
    return experiment.context.specimens.listed(np.isin(experiment.records.row_of, rows))


def with_noise(experiment: Experiment) -> tuple[Knowledge, list[str]]:
    """The prior with a noise on each output that had none, and the names of those unknowns."""
    prior, records = experiment.prior, experiment.records
    added = {}
    for name, columns in records.columns.items():
        if name not in records.noise:
            spread = float(records.spread[columns.start])
            low, high = _LEAST * spread, _GREATEST * spread
            distribution = Marginal.from_spec({"type": "scipy", "family": "loguniform", "a": low, "b": high})
            added[name] = Unknown(low, high, distribution, (0.0, math.inf))
    space = Space(prior.space.inputs, prior.space.dependence, prior.space.noise | added)
    names = [f"{name}.noise" for name in added]
    return _TiedNoises(space, prior, names), names
