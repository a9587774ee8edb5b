"""Specimens that the population, or the noise, does not explain."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from uqcore import Array, Caution
from uqcore.inference import OutlierTest
from uqcore_specimens._own_draws import OwnDraws, normal_scores


class Outliers:
    """By their own inputs and by their residuals."""

    def __init__(self, own: OwnDraws) -> None:
        self._own, self._count = own, own.total.experiment.records.count
        self._rows = own.rows[own.firsts]
        self._test = OutlierTest(self._count, own.rows, own.firsts, own.sampled)
        measures = list(self._measures()) if len(own.rows) else []
        self.p_values = np.ones(len(self._count))
        """Each record's, allowing for the number of ways to stand out, but not for the number of specimens."""
        self.p_values[own.impossible] = 0.0
        self.reasons: dict[int, str] = {}
        """By record that is not explained."""
        for reason, p_values, suspects in measures:
            p_values, beyond = self._test.verdict(p_values * len(measures), suspects)
            for row in self._rows[beyond & (p_values <= self.p_values[self._rows])]:
                self.reasons[int(row)] = reason
            self.p_values[self._rows] = np.minimum(self.p_values[self._rows], p_values)

    def _measures(self) -> Iterator[tuple[str, Array, Array]]:
        own = self._own
        for column, name in enumerate(own.total.experiment.coordinates.names):
            yield f"{name} lies far outside the population", *self._test.by_score(own.scores[..., column])
        for name, scores in self._given_the_others():
            yield f"{name} does not go with the other inputs", *self._test.by_score(scores)
        for name, residuals in own.residuals.items():
            squares, counts = residuals.scores**2, residuals.read.sum(axis=1)
            reason, sums = f"{name} is missed by far more than the noise", squares.sum(axis=2)
            yield reason, *self._by_squares(sums, counts, 1, sums, counts)
            if counts.max() > 1:
                reason = f"a reading of {name} is missed by far more than the noise"
                yield reason, *self._by_squares(squares.max(axis=2), np.minimum(counts, 1), counts, sums, counts)

    def _given_the_others(self) -> Iterator[tuple[str, Array]]:
        """Under a Gaussian copula, each input's score given the rest."""
        own, coordinates = self._own, self._own.total.experiment.coordinates
        for copula, columns in zip(own.population.space.dependence, coordinates.copulas, strict=True):
            if copula.key == "gaussian":
                t = coordinates.at_scores(own.population, np.eye(coordinates.dim)[None, columns])
                factor = normal_scores(coordinates, own.population, t)[..., columns]
                precision = np.linalg.pinv(factor.swapaxes(1, 2) @ factor)
                scores = own.scores[..., columns] @ precision / np.sqrt(np.einsum("bii->bi", precision))[:, None]
                yield from zip(copula.inputs, np.moveaxis(scores, 2, 0), strict=True)

    def _by_squares(
        self, squares: Array, terms: Array, tries: Array | int, sums: Array, counts: Array
    ) -> tuple[Array, Array]:
        """F-tests of each specimen's `squares` of so many `terms`, the largest of so many `tries`.

        They are set against the others' `sums` of `counts` squares, so a noise that is too small for all names none.
        """
        firsts, sampled = self._own.firsts, self._own.sampled
        squares, terms = squares[:, firsts], np.maximum(terms[firsts], 1)
        tries = np.broadcast_to(np.maximum(tries, 1), counts.shape)[firsts]

        def against(chosen: Array | slice, others: Array) -> Array:
            n = np.maximum(counts @ others, 1)
            variance = np.where(n >= OutlierTest.FEWEST_OTHERS, sums @ others / n, np.inf).clip(1e-12)
            ratios = np.median(squares[:, chosen] / terms[chosen] / variance, axis=0)
            return tries[chosen] * fdtrc(terms[chosen], n, ratios)

        p_values = against(slice(None), sampled[:, None].astype(float))
        suspects, others = self._test.suspects(-p_values)
        p_values[suspects] = against(suspects, others)
        return p_values, suspects

    def warnings(self) -> list[Caution]:
        experiment, impossible = self._own.total.experiment, self._own.impossible
        specimens, row_of = experiment.context.specimens, experiment.records.row_of
        messages = []
        if len(impossible):
            messages.append(
                f"The readings of {specimens.listed(np.isin(row_of, impossible))} cannot occur under the calibrated "
                "model, so they were in effect left out, and the intervals do not allow for them. Check those tests; "
                "widen the ranges or the inputs' supports, or give `noise`."
            )
        if self.reasons:
            named = {
                reason: specimens.listed(np.isin(row_of, [row for row in self.reasons if self.reasons[row] == reason]))
                for reason in self.reasons.values()
            }
            messages.append(
                f"The calibrated model does not explain {self._count[list(self.reasons)].sum():,.0f} of the "
                f"{specimens.total:,} specimens. {' '.join(f'For {who}, {why}.' for why, who in named.items())} "
                "Check those tests. If they are sound, such specimens are more common than the result says: "
                "use a family with heavier tails, a mixture, or a better model."
            )
        return [Caution("misfit", message) for message in messages]
