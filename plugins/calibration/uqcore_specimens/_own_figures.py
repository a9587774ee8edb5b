"""Each specimen's own inputs, fit and residuals."""

import numpy as np
from scipy.special import betaincinv, ndtri

from uqcore import Array, DataPlot, Shape, Table
from uqcore_specimens._drawing import LEVEL, MOST_READINGS, central, evenly, histories_at, time_grid
from uqcore_specimens._own_draws import OwnDraws
from uqcore_specimens._residual_check import reading_times

_MOST_LISTED, _MOST_INPUTS, _MOST_QUANTILES = 1000, 8, 200
_MOST_FITS, _DRAWS_FOR_FIT, _READINGS_FOR_FIT = 12, 40, 400


def own_figures(own: OwnDraws, p_values: Array) -> dict[str, Shape]:
    """`p_values` says how unusual each record is. Where not all fit in a figure, the most unusual are shown."""
    if not len(own.rows):
        return {}
    shapes: dict[str, Shape] = {"specimens": _table(own, p_values)}
    for name in own.residuals:
        shapes |= _residuals(own, name)
    shapes |= _quantile_plots(own)
    histories = own.total.experiment.context.specimens.histories
    for name in histories:
        shapes |= _fits(own, name, p_values, max(_MOST_FITS // len(histories), 1))
    return shapes


def _labels(own: OwnDraws) -> list[str]:
    """For each column of the inputs, with a vector's numbered."""
    names = own.total.experiment.coordinates.names
    return [name if names.count(name) == 1 else f"{name}[{k - names.index(name)}]" for k, name in enumerate(names)]


def _table(own: OwnDraws, p_values: Array) -> Table:
    experiment = own.total.experiment
    records, specimens = experiment.records, experiment.context.specimens
    columns: dict[str, Array] = {}
    for column, name in enumerate(_labels(own)):
        x = experiment.coordinates.to_x(column, own.t[:, own.firsts, column])
        middle, scores = np.median(x, axis=0), np.median(own.scores[:, own.firsts, column], axis=0)
        columns |= {name: middle, f"{name} sd": (x - middle).std(axis=0), f"{name} normal score": scores}
    for name, residuals in own.residuals.items():
        squares, counts = (residuals.scores[:, own.firsts] ** 2).mean(axis=0), residuals.read[own.firsts].sum(axis=1)
        columns[f"{name} rms residual / noise"] = np.sqrt(squares.sum(axis=1) / np.where(counts, counts, np.nan))
    values = np.full((len(records), len(columns) + 1), np.nan)
    values[:, -1] = p_values
    for place, each in enumerate(columns.values()):
        values[own.rows[own.firsts], place] = each
    listed = np.argsort(p_values[records.row_of], kind="stable")[:_MOST_LISTED]
    which = "Each specimen" if len(listed) == len(specimens) else f"{len(listed):,} of {len(specimens):,} specimens"
    title, names = f"{which}: its own inputs, the most unusual first", [specimens.names[each] for each in listed]
    return Table(title, names, [*columns, "p-value"], values[records.row_of[listed]])


def _residuals(own: OwnDraws, name: str) -> dict[str, Shape]:
    """From each specimen's own fit, against time or else against that fit."""
    records, residuals = own.total.experiment.records, own.residuals[name]
    read, times = residuals.read[own.firsts], reading_times(own, name)
    if not read.any():
        return {}
    fitted, sd = (np.median(each[:, own.firsts][:, read], axis=0) for each in (residuals.fitted, residuals.sd))
    cells = (own.rows[own.firsts], records.columns[name])
    low, high = ((end[cells][read] - fitted) / sd for end in (records.low, records.high))
    x, label = (fitted, f"fitted {name}") if times is None else (times[own.firsts][read], "time")
    shown = np.argsort(np.clip(0, low, high))[evenly(len(x), MOST_READINGS)]
    band = np.outer([-1, 0, 1], np.full(2, ndtri(0.5 + LEVEL / 2)))
    plot = DataPlot(
        f"Residuals of {name} from each specimen's own fit", label, "residual / noise",
        x[shown], low[shown], high[shown], f"{LEVEL:.0%} of the noise", np.array([x.min(), x.max()]), band,
    )  # fmt: skip
    return {f"residuals of {name}": plot}


def _quantile_plots(own: OwnDraws) -> dict[str, Shape]:
    """The band holds each order statistic of as many draws from the population."""
    n = int(own.sampled.sum())
    ranks = evenly(n, _MOST_QUANTILES)
    band = ndtri(betaincinv(ranks + 1, n - ranks, np.array([[0.5 - LEVEL / 2], [0.5], [0.5 + LEVEL / 2]])))
    shapes: dict[str, Shape] = {}
    for column, name in enumerate(_labels(own)[:_MOST_INPUTS] if n > 2 else []):
        z = np.median(np.sort(own.scores[:, own.sampled, column], axis=1)[:, ranks], axis=0)
        shapes[f"quantiles of {name}"] = DataPlot(
            f"Q-Q plot of the specimens' own {name}", "expected normal score", f"normal score of {name}",
            band[1], z, z, f"{LEVEL:.0%} band", band[1], band, point_label="specimens", is_small=True,
        )  # fmt: skip
    return shapes


def _fits(own: OwnDraws, name: str, p_values: Array, most: int) -> dict[str, Shape]:
    experiment = own.total.experiment
    records, specimens = experiment.records, experiment.context.specimens
    measured = own.firsts[records.read[own.rows[own.firsts], records.columns[name]].any(axis=1)]
    population = own.population[:_DRAWS_FOR_FIT]
    shapes: dict[str, Shape] = {}
    for each in measured[np.argsort(p_values[own.rows[measured]], kind="stable")[:most]]:
        specimen = records.first[own.rows[each]]
        readings = specimens.readings[name].of_specimens(np.array([specimen]))
        times, rows = time_grid(readings), np.full(len(population), own.rows[each])
        t, phi = own.t[: len(population), each], experiment.coordinates.phi(population)
        band = central(histories_at(experiment, name, times, rows, t, phi))
        readings, label = readings[evenly(len(readings), _READINGS_FOR_FIT)], specimens.label(specimen)
        assert readings.time is not None
        shapes[f"fit of {name} to {label}"] = DataPlot(
            f"Fit to {label}", "time", name, readings.time, readings.low, readings.high,
            f"{LEVEL:.0%} band", times, band, point_label="readings", is_small=True,
        )  # fmt: skip
    return shapes
