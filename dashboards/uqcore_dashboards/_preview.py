"""The p-box that an input's form describes."""

import numpy as np
from scipy.special import ndtr

import uqcore
from uqcore import Array
from uqcore_dashboards._plots import Figure, band, figure, line

_SCORES = np.linspace(-2.8, 2.8, 225)


def p_box(marginal: uqcore.Marginal) -> dict[str, Array]:
    """The least and greatest CDF, over corners of the unknowns' ranges and points between."""
    space = uqcore.Space({"x": marginal if marginal.distribution_free else marginal.for_trial()})
    rng = np.random.default_rng(0)
    space.check(rng)
    inner = uqcore.sobol_points(128, len(space.unknowns), rng)
    corners = space.at(space.from_cube(np.where(inner < 0.5, 0.001, 0.999)))
    theta = np.vstack([uqcore.Knowledge(space).draw(128, rng).theta, corners.theta[corners.possible]])
    population = space.at(theta)
    low, high = space.inputs["x"].interval(_SCORES[None], population.parameters("x"))
    left, right = low.min(axis=0), high.max(axis=0)
    pad = 0.05 * (right[-1] - left[0]) or 0.05 * abs(left[0]) or 1.0
    steps = np.concatenate([left, right])
    x = np.unique(np.concatenate([steps, np.nextafter(steps, -np.inf), [left[0] - pad, right[-1] + pad]]))
    levels = ndtr(_SCORES)
    return {"x": x, "lower": np.interp(x, right, levels, 0, 1), "upper": np.interp(x, left, levels, 0, 1)}


def p_box_figure(name: str, bounds: dict[str, Array]) -> Figure:
    x, lower, upper = bounds.values()
    return figure(
        "", [band(x, lower, upper), line(x, lower), line(x, upper)], name, "cumulative probability", (330, 200)
    )
