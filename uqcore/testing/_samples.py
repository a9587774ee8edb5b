"""The laws of metrics and features."""

from functools import partial

import numpy as np

from uqcore._contracts.feature import Feature
from uqcore._contracts.metric import Metric, Scatter
from uqcore.testing._laws import called, require, same

_SHIFTS = np.array([0.0, 1.0, 2.5])


def metric(metric: Metric) -> None:
    rng = np.random.default_rng(0)
    for d, side in ((1, 1), (1, -1), (2, 1)):
        observed, sample = rng.standard_normal((60, d)), rng.standard_normal((256, d))
        simulated = sample + side * _SHIFTS[:, None, None]
        distances = called("distance", metric.distance, _SHIFTS.shape, observed, simulated)
        require((distances > -1e-9).all(), f"distance is negative: {distances}")
        alone = called("distance", metric.distance, (1,), observed, simulated[1:2])
        require(same(alone, distances[1:2]), "the distance of one sample depends on the others in its batch")
        comparison = metric.prepare(observed.copy(), Scatter(d))
        found = {
            "distance": distances,
            "the prepared distance": called("distance", comparison.distance, (3,), simulated),
        }
        if comparison.log_likelihood:
            found["minus the log likelihood"] = -called("log_likelihood", comparison.log_likelihood, (3,), simulated)
        for name, (near, apart, far) in found.items():
            require(
                near < apart <= far,
                f"{name} does not grow as samples move apart: {near:.3g}, {apart:.3g}, {far:.3g} at 0, 1 and 2.5 sd",
            )


def feature(feature: Feature) -> None:
    rng, times = np.random.default_rng(0), np.linspace(0, 4, 200)
    amplitudes, frequencies = rng.normal([[[1.0]], [[9.0]]], [[[0.2]], [[0.5]]], (2, 36, 1))
    observed, simulated = np.split(amplitudes * np.exp(-times / 2) * np.cos(frequencies * times), [30])
    reduce = feature.fit(observed.copy())
    table = called("the reduction", reduce, None, simulated)
    require(table.ndim == 2 and len(table) == 6, f"the reduction returned the shape {table.shape} for (6, 200)")
    require(np.ptp(table, axis=0).any(), "the reduction gives every history the same numbers")
    nested = called("the reduction", reduce, (2, 3, table.shape[1]), simulated.reshape(2, 3, -1))
    require(same(nested[0, :1], reduce(simulated[:1])), "the features of one history depend on the others in its batch")
    called("fit", partial(lambda fit, tests: fit(tests)(simulated), feature.fit), table.shape, observed)
