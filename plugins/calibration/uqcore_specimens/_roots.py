"""Every value of the lead inputs at which the model gives a record's solved readings."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from uqcore import Array
from uqcore_specimens._experiment import Experiment
from uqcore_specimens._newton import STALLED, Residuals, jacobian_of, least_squares
from uqcore_specimens._plan import Block
from uqcore_specimens._reference import Reference

MOST_STARTS = 128
_PROBED, _PROBE_STARTS = 12, 12
_RETRIES = 6
# In sds: the last step, and the distance at which two roots are one.
_STEP, _SAME = 1e-4, 1e-2


class Problems(NamedTuple):
    """Each is `(n, ...)`."""

    places: Array
    """The rows, by their place in the block."""
    t: Array
    """All columns: the spare inputs, and a start for the lead ones."""
    phi: Array
    values: Array
    """What the solved readings are to be."""

    def take(self, chosen: Array) -> "Problems":
        return Problems(*(each[chosen] for each in self))


class Roots:
    """Newton's method from several starts, for one set of lead inputs."""

    def __init__(self, experiment: Experiment, reference: Reference, block: Block, lead: tuple[int, ...]) -> None:
        self._experiment, self._reference, self._block, self.lead = experiment, reference, block, list(lead)
        self._scale = reference.scale[self.lead]
        self._logged = np.take_along_axis(block.logged, block.targets, axis=1)
        self._units = np.take_along_axis(block.reach, block.targets, axis=1).clip(1e-150)
        self._starts = reference.specimens(MOST_STARTS)[:, self.lead]
        self._limits = np.array([experiment.coordinates.limit(column) for column in self.lead])
        self.starts = 1
        """How many each problem gets."""
        self._own_starts: Array | None = None

    def start_from(self, starts: Array) -> None:
        """Search only from these, `(rows, count, lead)`, and for what best meets all the exact readings."""
        self._own_starts, self.starts = starts, starts.shape[1]

    def _residuals(self, problems: Problems, columns: list[int]) -> Residuals:
        def residuals(chosen: Array, points: Array) -> Array:
            places, t, wanted = problems.places[chosen], problems.t[chosen], problems.values[chosen]
            t[:, columns] = points * self._reference.scale[columns]
            y = self._experiment.values(self._block.rows[places], t, problems.phi[chosen])
            y = np.take_along_axis(y, self._block.targets[places], axis=1)
            with np.errstate(all="ignore"):
                misses = np.where(self._logged[places], np.log(y / wanted), y - wanted) / self._units[places]
            return np.where((np.abs(t[:, self.lead]) < self._limits).all(axis=1, keepdims=True), misses, np.nan)

        return residuals

    def _newton(self, problems: Problems, starts: Array) -> tuple[Array, Array, Array]:
        """From starts `(n, count, lead)`: the ends; `-ln |det J|`, or NaN for no root; and what each end misses by."""
        n, count, dim = starts.shape
        repeated = problems.take(np.repeat(np.arange(n), count))
        found = least_squares(self._residuals(repeated, self.lead), starts.reshape(-1, dim) / self._scale, step=_STEP)
        sizes, log_weights = self._sizes(repeated), self._log_weights(repeated, found.jacobian)
        with np.errstate(all="ignore"):
            left = np.abs(found.residuals).max(axis=1)
            # A singular step is short without reaching a root.
            reached = left <= 10 * STALLED * np.abs(found.jacobian).sum(axis=2).min(axis=1)
            is_root = (found.remaining < STALLED) & reached & np.isfinite(log_weights)
            misses = np.nan_to_num(np.abs(found.residuals) * sizes, nan=np.inf)
        log_weights = np.where(is_root, log_weights, np.nan).reshape(n, count)
        return (found.points * self._scale).reshape(starts.shape), log_weights, misses.reshape(starts.shape)

    def _sizes(self, problems: Problems) -> Array:
        """What a residual of 1 is, in the solved readings' own units."""
        return self._units[problems.places] * np.where(self._logged[problems.places], np.abs(problems.values), 1.0)

    def _log_weights(self, problems: Problems, jacobian: Array) -> Array:
        with np.errstate(all="ignore"):
            log_sizes = np.log(self._sizes(problems)).sum(axis=1)
            return np.log(self._scale).sum() - np.linalg.slogdet(jacobian)[1] - log_sizes

    def _fitted_to_all(self, problems: Problems, starts: Array) -> tuple[Array, Array, Array]:
        """As `_newton`. The solved readings alone would pass on their rounding to the others, enlarged."""
        n, count, dim = starts.shape
        repeated, records = problems.take(np.repeat(np.arange(n), count)), self._experiment.records
        rows, wanted = self._block.rows[repeated.places], records.middle
        weights = (records.point & ~records.noisy) / (records.rounding + 1e-6 * records.spread)

        def misses(chosen: Array, points: Array) -> Array:
            t, own = repeated.t[chosen], rows[chosen]
            t[:, self.lead] = points * self._scale
            return (self._experiment.values(own, t, repeated.phi[chosen]) - wanted[own]) * weights[own]

        points = least_squares(misses, starts.reshape(-1, dim) / self._scale, gain=0.01).points
        residuals, everything = self._residuals(repeated, self.lead), np.arange(len(points))
        jacobian = jacobian_of(residuals, everything, points, residuals(everything, points))
        log_weights = self._log_weights(repeated, jacobian).reshape(n, count)
        log_weights[~np.isfinite(log_weights)] = np.nan
        return (points * self._scale).reshape(starts.shape), log_weights, np.full(starts.shape, np.inf)

    def _from(self, problems: Problems, first: int, count: int) -> tuple[Array, Array, Array]:
        """Start 0 is the problem's own."""
        if self._own_starts is not None:
            return self._fitted_to_all(problems, self._own_starts[problems.places])
        drift = (self._reference.mean_at(problems.phi) - self._reference.mean)[:, None, self.lead]
        starts = np.concatenate([problems.t[:, None, self.lead], self._starts[: first + count - 1] + drift], axis=1)
        return self._newton(problems, starts[:, first:])

    def _distinct(self, ends: Array, log_weights: Array) -> Array:
        """Marks the first arrival at each root."""
        new = ~np.isnan(log_weights)
        for start in range(1, ends.shape[1]):
            same = (np.abs(ends[:, :start] - ends[:, start, None]) < _SAME * self._scale).all(axis=2)
            new[:, start] &= ~(same & new[:, :start]).any(axis=1)
        return new

    def probe(self, problems: Problems) -> None:
        """Set `starts`: one if no problem has a second root, and else so many that the later half finds no more."""
        order = self._experiment.rng.permutation(len(problems.places))
        ends, log_weights, _ = self._from(problems.take(order[:_PROBED]), 0, _PROBE_STARTS)
        if self._distinct(ends, log_weights).sum(axis=1).max() <= 1:
            return
        low, high = self._starts.min(axis=0), self._starts.max(axis=0)
        self.starts = 8
        while self.starts < MOST_STARTS:
            ends, log_weights, _ = self._from(problems.take(order[: 8 * _PROBED]), 0, 2 * self.starts)
            relevant = self._distinct(ends, log_weights) & ((ends >= low) & (ends <= high)).all(axis=2)
            if not relevant[:, self.starts :].any():
                return
            self.starts *= 2

    def find(self, problems: Problems, rounding: Array | None = None) -> tuple[Array, Array]:
        """`t` `(n, roots, dim)` in order of the first lead input, and log weights that are `-inf` for no root.

        Rounding can put a reading just beyond a fold. So where the model comes within `rounding` `(n, solved)` of a
        problem that has no root, its closest approach serves.
        """
        ends, log_weights, misses = self._from(problems, 0, self.starts)
        lost = np.flatnonzero(np.isnan(log_weights).all(axis=1))
        if len(lost) and self.starts < _RETRIES and self._own_starts is None:
            others, weights, left = self._from(problems.take(lost), self.starts, _RETRIES)
            best = (np.arange(len(lost)), np.where(np.isnan(weights), left.max(axis=2), -1).argmin(axis=1))
            ends[lost, 0], log_weights[lost, 0], misses[lost, 0] = others[best], weights[best], left[best]
        kept = self._distinct(ends, log_weights)
        if rounding is not None:
            for problem in np.flatnonzero(~kept.any(axis=1)):
                closest = (misses[problem] / rounding[problem]).max(axis=1).argmin()
                kept[problem, closest] = (misses[problem, closest] <= rounding[problem]).all()
                log_weights[problem, closest] = np.nanmax(log_weights, initial=-700)
        order = np.argsort(np.where(kept, ends[..., 0], np.inf), axis=1)[:, : max(kept.sum(axis=1).max(), 1)]
        chosen = (np.arange(len(order))[:, None], order)
        t = np.repeat(problems.t[:, None], order.shape[1], axis=1)
        t[..., self.lead] = np.where(kept[chosen][..., None], ends[chosen], t[..., self.lead])
        return t, np.where(kept, log_weights, -np.inf)[chosen]

    def log_shares(self, problems: Problems) -> Array:
        """At roots, this lead set's share among the block's: as the squares of their determinants."""
        leads = self._block.form.leads
        columns = sorted({column for lead in leads for column in lead})
        residuals, everything = self._residuals(problems, columns), np.arange(len(problems.t))
        points = problems.t[:, columns] / self._reference.scale[columns]
        jacobian = np.nan_to_num(jacobian_of(residuals, everything, points, residuals(everything, points)))
        with np.errstate(all="ignore"):
            squares = [2 * np.linalg.slogdet(jacobian[..., [columns.index(c) for c in lead]])[1] for lead in leads]
            shares = squares[leads.index(tuple(self.lead))] - logsumexp(squares, axis=0)
        return np.where(np.isnan(shares), -np.inf, shares)

    def recovers(self, problems: Problems, truth: Array) -> Array:
        """Whether the roots include the `t` that the values came from."""
        t, log_weights = self.find(problems)
        near = (np.abs(t - truth[:, None])[..., self.lead] < 3 * _SAME * self._scale).all(axis=2)
        return (near & (log_weights > -np.inf)).any(axis=1)
