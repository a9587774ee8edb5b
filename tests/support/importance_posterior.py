"""A posterior under a flat prior on a box, by adaptive importance sampling that checks itself. Uses no uqcore.

It works in the prior's normal scores. There the posterior's tails are no heavier than a normal's, so a mixture of
Student t proposals has bounded weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

DOF = 6
STANDARD_ERROR = 0.03  # of a mean or an sd, in sds, for each of two independent runs; 0.021 once they are pooled


class NotAccurate(RuntimeError):
    """The reference could not show its own accuracy."""


@dataclass(frozen=True)
class Exact:
    mean: dict[str, float]
    sd: dict[str, float]
    log_evidence: float | None
    """None where it depends on a convention, as for readings that repeat each other."""

    def errors(self, summary):
        """Of a step's summary, by unknown: the shift of the mean in exact sds, and the sd over the exact one."""
        found = summary["unknowns"]
        shifts = {name: abs(found[name]["mean"] - self.mean[name]) / sd for name, sd in self.sd.items()}
        return shifts, {name: found[name]["sd"] / sd for name, sd in self.sd.items()}


def _normalised(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective_size(log_weights):
    return 1 / (_normalised(log_weights) ** 2).sum()


class _Mixture:
    """Of Student t densities, each given as (share, centre, scale matrix)."""

    def __init__(self, parts):
        self.shares = np.array([share for share, _, _ in parts]) / sum(share for share, _, _ in parts)
        self.centres = np.array([centre for _, centre, _ in parts])
        self.factors = np.linalg.cholesky([scale for _, _, scale in parts])

    def draw(self, count, rng):
        part = rng.choice(len(self.shares), count, p=self.shares)
        t = rng.standard_normal((count, self.centres.shape[1])) / np.sqrt(rng.chisquare(DOF, (count, 1)) / DOF)
        return self.centres[part] + np.einsum("nij,nj->ni", self.factors[part], t)

    def log_parts(self, z):
        dim = z.shape[1]
        white = np.linalg.inv(self.factors) @ (z.T - self.centres[:, :, None])
        constant = special.gammaln((DOF + dim) / 2) - special.gammaln(DOF / 2) - dim / 2 * np.log(DOF * np.pi)
        heights = np.log(self.shares) + constant - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (DOF + dim) / 2 * np.log1p((white**2).sum(axis=1) / DOF)

    def log_density(self, z):
        return np.logaddexp.reduce(self.log_parts(z), axis=0)


def _part(z, weights, share):
    centre = weights @ z / weights.sum()
    scale = (z - centre).T * weights @ (z - centre) / weights.sum()
    return share, centre, scale + 1e-6 * np.diag(np.diag(scale)) + 1e-18 * np.eye(len(scale))


def _fitted(z, weights, rng):
    """A few parts by expectation-maximisation, and a wide one in case they miss something."""
    kept = weights > 1e-4 * weights.max()
    z, weights = z[kept], weights[kept] / weights[kept].sum()
    dim = z.shape[1]
    _, centre, scale = _part(z, weights, 1)
    parts = [(1, seed, scale / 2) for seed in z[rng.choice(len(z), 5 if dim < 7 else 3, p=weights)]]
    for _ in range(8):
        log_parts = _Mixture(parts).log_parts(z)
        owned = weights * np.exp(log_parts - np.logaddexp.reduce(log_parts, axis=0))
        parts = [_part(z, row, row.sum()) for row in owned if row.sum() ** 2 > 2 * dim * (row**2).sum()]
        parts = parts or [(1, centre, scale)]
    return _Mixture([*((share + 0.03, middle, spread) for share, middle, spread in parts), (0.1, centre, 2 * scale)])


def _adapted(log_posterior, dim, rng):
    """Moves a proposal from the prior to the posterior, flattening the weights while they are too uneven."""
    count, settled = 200 * (dim + 2), 0
    proposal = _Mixture([(1, np.zeros(dim), np.eye(dim))])
    for _ in range(30):
        z = proposal.draw(count, rng)
        log_weights = log_posterior(z) - proposal.log_density(z)
        z, log_weights = z[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
        if len(z) < 5 * dim:
            count *= 2
            continue
        goal, power = min(0.2 * count, 0.7 * len(z)), 1.0
        if _effective_size(log_weights) < goal:
            log_power = optimize.brentq(
                lambda a, w, goal: _effective_size(np.exp(a) * w) - goal, -750, 0, (log_weights, goal), xtol=0.02
            )
            power = np.exp(log_power)
        proposal = _fitted(z, _normalised(power * log_weights), rng)
        settled += power == 1
        if settled == 2:
            break
    return proposal


def _moments(theta, log_weights):
    """Means, sds, and the greatest standard error of either, in sds."""
    weights = _normalised(log_weights)
    mean = weights @ theta
    sd = np.sqrt(weights @ (theta - mean) ** 2)
    scores = (theta - mean) / sd
    return mean, sd, np.sqrt(max((weights**2 @ scores**2).max(), (weights**2 @ (scores**2 - 1) ** 2).max() / 4))


def evaluate(log_likelihood, ranges, theta):
    """At the rows of `theta`, in blocks that bound the memory."""
    with np.errstate(all="ignore"):
        blocks = [
            dict(zip(ranges, rows.T[:, :, None], strict=True)) for rows in np.array_split(theta, 1 + len(theta) // 400)
        ]
        values = np.concatenate([log_likelihood(block) for block in blocks])
    return np.where(np.isfinite(values), values, -np.inf)


def importance_posterior(log_likelihood, ranges, seed=0, refined=None):
    """`log_likelihood` takes a `(batch, 1)` array by name and gives `(batch,)`. `ranges` are the priors' ends.

    Two independent runs must agree. If the likelihood is a quadrature, it must agree with the finer one, `refined`.
    """
    low, high = np.array(list(ranges.values()), float).T
    rng = np.random.default_rng(seed)

    def at(z):
        return low + (high - low) * special.ndtr(z)

    def log_posterior(z):
        return evaluate(log_likelihood, ranges, at(z)) - (z**2 + np.log(2 * np.pi)).sum(axis=1) / 2

    def run():
        proposal = _adapted(log_posterior, len(low), rng)
        theta, log_weights = np.empty((0, len(low))), np.empty(0)
        for _ in range(100):
            z = proposal.draw(2000, rng)
            theta = np.concatenate([theta, at(z)])
            log_weights = np.concatenate([log_weights, log_posterior(z) - proposal.log_density(z)])
            if _effective_size(log_weights) > 1000 and _moments(theta, log_weights)[2] < STANDARD_ERROR:
                return theta, log_weights
        raise NotAccurate(f"the standard error is still {_moments(theta, log_weights)[2]:.3f} sd")

    runs = [run(), run()]
    theta, log_weights = (np.concatenate(each) for each in zip(*runs, strict=True))
    mean, sd, _ = _moments(theta, log_weights)
    first, second = (np.array(_moments(*each)[:2]) for each in runs)
    evidences = [special.logsumexp(each) - np.log(len(each)) for _, each in runs]
    if (np.abs(first - second) / sd).max() > 4 * np.sqrt(2) * STANDARD_ERROR or np.ptp(evidences) > 0.15:
        raise NotAccurate("two independent runs disagree")
    if refined:
        # To first order, an error in the log likelihood moves no mean by more sds than its own posterior sd.
        some = theta[rng.choice(len(theta), 200, p=_normalised(log_weights))]
        error = evaluate(refined, ranges, some) - evaluate(log_likelihood, ranges, some)
        if not (error.std() < 0.03 and abs(error.mean()) < 0.1):
            raise NotAccurate(
                f"a finer quadrature changes the log likelihood by {error.mean():.3f}, sd {error.std():.3f}"
            )
    by_name = [dict(zip(ranges, each.tolist(), strict=True)) for each in (mean, sd)]
    return Exact(*by_name, float(np.mean(evidences)))
