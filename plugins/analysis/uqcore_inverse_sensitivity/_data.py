"""How the cut variance depends on the number of specimens, and on where their results happened to fall."""

from dataclasses import dataclass, replace

import numpy as np

from uqcore import Array, Context
from uqcore_inverse_sensitivity._cut import Cut
from uqcore_inverse_sensitivity._indices import points

DRAWS = 128


@dataclass(frozen=True, eq=False)
class Resampled:
    """Variances `(resamples, 2)` by two independent halves of the draws, as shares of the tests' own."""

    more: dict[int, Array]
    """By the number of specimens in all."""
    other: Array

    @classmethod
    def of(cls, context: Context, cut: Cut, added: list[int], resamples: int) -> "Resampled":
        """Within a resample all the variances use the same draws, so that their differences are not noise."""
        count, rng = cut.tests.specimens, context.rng
        widest = replace(cut, tests=cut.tests.take(np.zeros(count + max(added), int)))
        # Over the resamples, each added place takes every specimen about equally often.
        turns = [rng.permutation(np.resize(rng.permutation(count), resamples)) for _ in range(max(added))]
        found = []
        for number, drawn in enumerate(np.transpose(turns)):
            context.report("calibrating on resampled tests", 0.6 + 0.4 * number / resamples)
            cube = np.vstack([points(DRAWS // 2, widest.dim, rng) for _ in range(2)])
            own = np.arange(count)
            sets = [own, rng.integers(count, size=count), *(np.append(own, drawn[:each]) for each in added)]
            cuts = (replace(cut, tests=cut.tests.take(rows)) for rows in sets)
            found.append([np.nanvar(each(cube[:, : each.dim])[0].reshape(2, -1), axis=1) for each in cuts])
        variances = np.swapaxes(found, 0, 1)
        shares = 1 + (variances[1:] - variances[0]) / variances[0].mean()
        return cls({count + each: share for each, share in zip(added, shares[1:], strict=True)}, shares[0])


def scaled(shares: Array, variance: float, error: float) -> dict[str, float]:
    """The mean variance over the resamples, given that of the tests' own and its error."""
    each = shares.mean(axis=1)
    noise = each.std(ddof=1) / np.sqrt(len(each))
    return {
        "variance": variance * each.mean(),
        "variance_error": float(np.hypot(variance * noise, error * each.mean())),
    }


def spread(shares: Array, variance: float) -> dict[str, float]:
    """The sd of the variance between resamples. The halves' covariance leaves out the noise of the draws."""
    deviations = shares - shares.mean(axis=0)
    products = deviations.prod(axis=1) * len(shares) / (len(shares) - 1)
    square, error = max(products.mean(), 0.0), products.std(ddof=1) / np.sqrt(len(shares))
    sd = float(np.sqrt(square))
    return {"variance_sd": variance * sd, "variance_sd_error": variance * (float(np.sqrt(square + error)) - sd)}
