"""Random studies whose likelihood is a quadrature over one or two inputs.

The inputs' range is cut into cells. A specimen's likelihood is the sum over them of the cell's probability times the
mean density of its readings there. That holds at hard ends and for every solution of a many-to-one model.
"""

from functools import cache

import numpy as np
from scipy import special, stats

from random_exact_readings import in_turn
from random_gaussian_readings import TIMES, long_form, ragged_times
from random_parts import CURVES, LIGHT_TAILED, SMOOTH, Case, Input, cells, formulas, log_normal


def _cells(width, points):
    """The edges of cells that widen away from 2, and `points` evenly spread in each."""
    edges = 2 + np.sinh(np.arange(-2.6, 2.6, width))
    return edges, edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(points) + 0.5) / points


def _probabilities(distribution, edges):
    """The outermost cells take the tails too."""
    return np.diff(distribution.cdf(edges[1:-1]), axis=1, prepend=0, append=1).clip(0)


def _log_sums(probabilities, kernel):
    densities, log_scale = kernel
    return np.log(probabilities @ densities + 1e-300).sum(axis=1) + log_scale


def _kernel(log_densities):
    """From `(cells, points, n)`: each cell's mean density over the specimen's greatest, and the log of all those."""
    peak = log_densities.max(axis=(0, 1))
    return np.exp(np.maximum(log_densities - peak, -300)).mean(axis=1), peak.sum()


def over_one_input(x, log_readings, noise_range=None):
    """`log_readings(values, noise)` gives `(cells, points, n)`. Cubics interpolate over the log of the noise."""

    def quadrature(level):
        edges, points = _cells(0.012 / level, 3)
        if noise_range is None:
            kernel = _kernel(log_readings(points[:, :, None], None))
            return lambda theta: _log_sums(_probabilities(x.at(theta), edges), kernel)
        step = 0.15 / level

        @cache
        def kernel_at(node):
            return _kernel(log_readings(points[:, :, None], np.exp(step * node)))

        def log_likelihood(theta):
            probabilities = _probabilities(x.at(theta), edges)
            below, within = np.divmod(np.log(theta["y.noise"][:, 0]) / step, 1)
            total, offsets = np.zeros(len(below)), (-1, 0, 1, 2)
            for node in np.unique(below):
                rows = below == node
                for offset in offsets:
                    weight = np.prod([(within[rows] - k) / (offset - k) for k in offsets if k != offset], axis=0)
                    total[rows] += weight * _log_sums(probabilities[rows], kernel_at(node + offset))
            return total

        return log_likelihood

    return quadrature


def noisy(n, turn, rng):
    """Known noise, from a tenth of the scatter to above it. Every third case has run-outs."""
    x, shape = Input("x", in_turn(LIGHT_TAILED, 2 * turn), rng), in_turn(["cube", "square", "linear", "sine"], turn)
    curve, ratio = CURVES[shape], in_turn([0.3, 0.1, 1.5, 0.7, 0.15], turn)
    noise = float(f"{ratio * curve.value(x.draw(1000, rng)).std():.2g}")
    y = curve.value(x.draw(n, rng)) + noise * rng.standard_normal(n)
    stop = np.quantile(y, 0.75) if turn % 3 == 2 else np.inf

    def log_readings(values, _):
        true = curve.value(values)
        return np.where(y > stop, special.log_ndtr((true - stop) / noise), log_normal(y - true, noise))

    return Case(
        f"{x.family} {shape} noise/scatter={ratio}{' run-outs' if stop < np.inf else ''}",
        formulas(y=curve.formula),
        {"x": x.spec},
        {"y": cells(np.minimum(y, stop), np.where(y > stop, np.inf, y))},
        quadrature=over_one_input(x, log_readings),
        data={"noise": noise},
    )


def relative_noise(n, turn, rng):
    x, percent = Input("x", in_turn(LIGHT_TAILED, turn + 2), rng), in_turn([5, 20, 10], turn)
    load = rng.uniform(0.5, 2, n)
    y = np.exp(load * x.draw(n, rng)) * (1 + percent / 100 * rng.standard_normal(n))

    def log_readings(values, _):
        true = np.exp(load * values)
        return log_normal(y - true, percent / 100 * true)

    return Case(
        f"{x.family} exp(load*x) noise={percent}%",
        formulas(y="exp(load * x)"),
        {"x": x.spec},
        {"load": load, "y": y},
        quadrature=over_one_input(x, log_readings),
        data={"noise": f"{percent}%", "conditions": ["load"]},
    )


def curved_histories(n, turn, rng):
    """Ragged histories that are not linear in their input, with unknown noise."""
    x, noise = Input("x", in_turn(LIGHT_TAILED, turn + 4), rng), in_turn([0.08, 0.25], turn)
    t, seen = ragged_times(n, rng)
    formula, function = in_turn(
        [
            ("3 * exp(-x * t / 4)", lambda x, t: 3 * np.exp(-x * t / 4)),
            ("cos(x * t)", lambda x, t: np.cos(x * t)),
            ("t / (1 + x^2 * t / 8)", lambda x, t: t / (1 + x**2 * t / 8)),
        ],
        turn,
    )
    y = function(x.draw(n, rng)[:, None], t) + noise * rng.standard_normal(t.shape)
    noise_range, squares = [noise / 2.5, noise * 3], {}

    def log_readings(values, sd):
        if len(values) not in squares:
            squares[len(values)] = sum(seen[:, k] * (y[:, k] - function(values, t[:, k])) ** 2 for k in range(9))
        return -squares[len(values)] / (2 * sd**2) - seen.sum(axis=1) * np.log(sd * np.sqrt(2 * np.pi))

    return Case(
        f"{x.family} {formula.replace(' ', '')} noise={noise}?",
        formulas(TIMES, y=formula),
        {"x": x.spec},
        long_form(seen, time=t, y=y),
        quadrature=over_one_input(x, log_readings, noise_range),
        data={"specimen": "specimen", "time": "time", "noise": noise_range},
        other_unknowns={"y.noise": noise_range},
    )


def spare_input(n, turn, rng):
    """One exact reading of two inputs, of which the second has a known distribution."""
    x, product = Input("x", in_turn(LIGHT_TAILED, turn + 6), rng), turn % 2
    if product:
        spare, spec = stats.lognorm(0.2), {"type": "lognormal", "log_mean": 0, "log_std": 0.2}
        y = x.draw(n, rng) ** 2 * spare.rvs(n, rng)
    else:
        spare, spec = stats.gumbel_r(0, 0.5), {"type": "gumbel", "location": 0, "scale": 0.5}
        y = x.draw(n, rng) ** 2 + spare.rvs(n, rng)

    def log_readings(values, _):
        return spare.logpdf(y / values**2) - np.log(values**2) if product else spare.logpdf(y - values**2)

    formula = "x^2 * w" if product else "x^2 + w"
    return Case(
        f"{x.family} {formula.replace(' ', '')}",
        formulas(y=formula),
        {"x": x.spec, "w": spec},
        {"y": y},
        quadrature=over_one_input(x, log_readings),
    )


def noisy_pair(n, turn, rng):
    """Two inputs behind two curved, noisy readings."""
    a, b = Input("a", in_turn(SMOOTH, turn), rng), Input("b", in_turn(["normal", "lognormal"], turn // 2), rng)
    noise = in_turn([0.3, 0.8, 0.5], turn)

    def outputs(a, b):
        return np.array([a * b, a**2 - 2 * b])

    y = outputs(a.draw(n, rng), b.draw(n, rng)) + noise * rng.standard_normal((2, n))

    def quadrature(level):
        edges = 2 + 0.7 * np.sinh(np.linspace(-2.9, 2.9, 150 * level))
        middles = (edges[1:] + edges[:-1]) / 2
        true = outputs(*np.meshgrid(middles, middles, indexing="ij"))
        blocks = []  # for each specimen, the cells where its readings have any density to speak of
        for reading in y.T:
            log_density = log_normal(reading[:, None, None] - true, noise).sum(axis=0)
            rows, columns = (slice(each.min(), each.max() + 1) for each in np.nonzero(log_density > -25))
            blocks.append((rows, columns, np.exp(np.maximum(log_density[rows, columns], -100))))

        def log_likelihood(theta):
            one, other = _probabilities(a.at(theta), edges), _probabilities(b.at(theta), edges)
            one, other = np.maximum(one, 1e-100), np.maximum(other, 1e-100)  # subnormal numbers are slow
            return sum(np.log((one[:, i] @ density * other[:, j]).sum(axis=1)) for i, j, density in blocks)

        return log_likelihood

    return Case(
        f"{a.family}+{b.family} a*b,a^2-2b noise={noise}",
        formulas(y1="a * b", y2="a^2 - 2 * b"),
        {"a": a.spec, "b": b.spec},
        {"y1": y[0], "y2": y[1]},
        quadrature=quadrature,
        data={"noise": noise},
    )
