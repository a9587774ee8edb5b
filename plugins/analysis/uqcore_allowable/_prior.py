"""Whether the prior, and not the tests, sets an allowable."""

import numpy as np

from uqcore import Array, Batches, Caution, Knowledge, Unknown, column_scales, weighted_quantiles
from uqcore_allowable._limit import Ranked

_PRIOR_DRAWS = 4096
_NOTABLE_SHIFT = 0.15
"""Of the margin that the confidence takes off the median. Losing that much turns 95% confidence into 92%."""
_LEARNT_LITTLE = 0.6
"""The posterior's sd in the prior's normal scores. A normal prior then holds over a third of the information."""
_FAR_IN_TAIL = 2.5
_NOTABLE_SHARE = 0.1


def prior_warnings(ranked: Ranked, risk: float, rng: np.random.Generator) -> list[Caution]:
    """One for each unknown that matters, and whose range cuts its posterior or whose prior outweighs the tests."""
    from scipy.special import ndtri

    space, weights = ranked.members.space, ranked.weights
    value, median = weighted_quantiles(ranked.quantiles, [risk, 0.5], weights)
    priors = np.sort(Knowledge(space).draw(_PRIOR_DRAWS, rng).theta, axis=0)
    warnings = []
    columns = zip(space.unknowns.items(), ranked.members.theta.T, priors.T, _slopes(ranked), strict=True)
    batches = Batches.of(space)
    for (name, unknown), draws, prior, slope in columns:
        if batches and name in batches.unknown_names:
            continue
        for bound, near in _reflections(unknown, draws, weights):
            mirrored = ranked.quantiles[near] + 2 * slope * (bound - draws[near])
            wider = weighted_quantiles(np.r_[ranked.quantiles, mirrored], risk, np.r_[weights, weights[near]])
            shift = abs(wider - value)
            if shift > _NOTABLE_SHIFT * abs(median - value):
                message = (
                    f"The prior, not the tests, sets this allowable: the range of {name} ends at {bound:g}, and the "
                    f"tests allow values beyond. A range wider by one posterior sd would move it by about {shift:.2g}. "
                    "Widen the range unless you can justify it, or test more specimens or batches."
                )
                warnings.append(Caution("at-bound", message))
                break
        else:
            scores = ndtri((np.searchsorted(prior, draws) + 0.5) / (_PRIOR_DRAWS + 1))
            pulled = _is_peaked(prior) and abs(weights @ scores) > _FAR_IN_TAIL
            if (_sd(scores, weights) > _LEARNT_LITTLE or pulled) and _share(draws, ranked) > _NOTABLE_SHARE:
                reason = "pull it far into its prior's tail" if pulled else "narrow its prior but little"
                message = (
                    f"The prior, not the tests, sets this allowable: it depends on {name}, and the tests {reason}. "
                    "Widen that prior unless you can justify it, or add tests that bear on it."
                )
                warnings.append(Caution("unidentified", message))
    return warnings


def _slopes(ranked: Ranked) -> Array:
    """Of the population's quantile along each unknown, by least squares."""
    theta, weights = ranked.members.theta, ranked.weights
    scales, roots = column_scales(theta), np.sqrt(weights)
    design = roots[:, None] * (theta - weights @ theta) / scales
    return np.linalg.lstsq(design, roots * (ranked.quantiles - weights @ ranked.quantiles), rcond=1e-6)[0] / scales


def _sd(values: Array, weights: Array) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def _reflections(unknown: Unknown, draws: Array, weights: Array) -> list[tuple[float, Array]]:
    """For each end of the range, the draws within one sd of it: mirrored, they stand for what the end cuts off."""
    sd = _sd(draws, weights)
    ends = zip((unknown.low, unknown.high), unknown.limits, strict=True)
    # Nothing lies beyond the quantity's own limit, such as an sd of zero.
    return [(end, np.abs(draws - end) < min(sd, abs(limit - end))) for end, limit in ends if np.isfinite(end)]


def _is_peaked(prior: Array) -> bool:
    """Whether sorted draws thin out at both ends. A prior that is flat, or flat in the log, holds nothing back."""
    gaps = np.diff(np.quantile(prior, [0.005, 0.025, 0.49, 0.51, 0.975, 0.995]))
    return bool(min(gaps[0], gaps[4]) > 1.5 * gaps[2])


def _share(draws: Array, ranked: Ranked) -> float:
    """The squared rank correlation of an unknown with the population's quantile."""
    ranks = [np.searchsorted(np.sort(each), each) for each in (draws, ranked.quantiles)]
    covariance = np.cov(ranks, aweights=ranked.weights, ddof=0)
    return float(covariance[0, 1] ** 2 / (covariance[0, 0] * covariance[1, 1] or 1))


def flat_sd_notes(knowledge: Knowledge) -> list[str]:
    """A plain range is flat in the sd itself, which is not the handbooks' prior."""
    names = [name for name, each in knowledge.space.unknowns.items() if name.endswith(".std") and not each.distribution]
    if not names:
        return []
    return [
        f"The prior of {', '.join(names)} is flat over its range. If the range is wide, that is a little more cautious "
        "than a handbook's basis value, as if there were one test fewer. For the handbook's value of one batch, "
        'write std = { type = "scipy", family = "loguniform", a = LOW, b = HIGH }.'
    ]
