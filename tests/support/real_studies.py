"""Studies of public test records, read from their files as they are, and references computed without uqcore.

Each function takes the folder of the reference data.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import uqcore
from importance_posterior import Exact, importance_posterior
from random_gaussian_readings import log_multivariate_normal
from random_parts import formulas, log_normal


def _study(model, inputs, file, **data):
    return uqcore.Study(model=model, data={"file": str(file), **data}, inputs=inputs, steps=[{"type": "calibrate"}])


def _ranges(inputs):
    return {f"{name}.{key}": value for name, spec in inputs.items() for key, value in spec.items() if key != "type"}


def _constant(low, high):
    return {"type": "constant", "value": [low, high]}


def theophylline(folder):
    model = formulas(
        {"conc": {"start": 0, "stop": 25, "step": 0.25}},
        conc="Dose * exp(lke + lka - lcl) / (exp(lka) - exp(lke)) * (exp(-exp(lke) * t) - exp(-exp(lka) * t))",
    )
    inputs = {
        "lke": _constant(-3.5, -1.5),
        "lka": {"type": "normal", "mean": [-1, 2], "std": [0.05, 1.5]},
        "lcl": {"type": "normal", "mean": [-4.5, -2], "std": [0.02, 0.8]},
    }
    file = folder / "theophylline" / "theoph.csv"
    return _study(model, inputs, file, specimen="Subject", time="Time", conditions=["Dose"], noise=[0.2, 2])


def theophylline_reference(folder):
    """From 20,000 draws of PyMC's NUTS under the same priors, as published with the data."""
    names = ["lke.value", "lka.mean", "lka.std", "lcl.mean", "lcl.std", "conc.noise"]
    means, sds = [-2.460, 0.489, 0.794, -3.227, 0.200, 0.720], [0.052, 0.243, 0.208, 0.070, 0.053, 0.051]
    return Exact(dict(zip(names, means, strict=True)), dict(zip(names, sds, strict=True)), None)


ORANGE = {
    "asym": {"type": "normal", "mean": [100, 300], "std": [5, 100]},
    "xmid": _constant(500, 1000),
    "scal": _constant(200, 550),
}
ORANGE_NOISE = [2, 20]


def orange_trees(folder):
    times = {"circumference": {"start": 0, "stop": 1600, "step": 50}}
    model = formulas(times, circumference="asym / (1 + exp((xmid - t) / scal))")
    return _study(model, ORANGE, folder / "orange" / "orange.csv", specimen="Tree", time="age", noise=ORANGE_NOISE)


def orange_trees_likelihood(folder):
    girths = pd.read_csv(folder / "orange" / "orange.csv").pivot(index="age", columns="Tree", values="circumference")

    def log_likelihood(theta):
        shape = special.expit((girths.index.to_numpy() - theta["xmid.value"]) / theta["scal.value"])
        scatter, noise = theta["asym.std"] * shape, theta["circumference.noise"][:, :, None]
        covariance = scatter[:, :, None] * scatter[:, None] + noise**2 * np.eye(len(girths))
        return log_multivariate_normal(girths.to_numpy() - (theta["asym.mean"] * shape)[:, :, None], covariance)

    return log_likelihood


def orange_trees_reference(folder):
    ranges = _ranges(ORANGE) | {"circumference.noise": ORANGE_NOISE}
    return importance_posterior(orange_trees_likelihood(folder), ranges)


LAMINATE = {"a": {"type": "normal", "mean": [6, 10], "std": [0.1, 1.5]}, "slope": _constant(-25, -8)}
FATIGUE_LIMIT = {
    "a": {"type": "normal", "mean": [4, 10], "std": [0.05, 0.8]},
    "slope": _constant(-10, -2),
    "limit": {"type": "lognormal", "log_mean": [5, 5.55], "log_std": [0.005, 0.1]},
}


def _panel_study(folder, life, inputs):
    file = folder / "lives" / "laminatepanel.csv"
    return _study(formulas(kilocycles=life), inputs, file, conditions=["mpa"], status="event")


def _panels(folder):
    table = pd.read_csv(folder / "lives" / "laminatepanel.csv")
    return table["mpa"].to_numpy(), np.log(table["kilocycles"].to_numpy()), (table["event"] == "Failed").to_numpy()


def laminate_panels(folder):
    return _panel_study(folder, "exp(a + slope * log(mpa / 300))", LAMINATE)


def laminate_panels_likelihood(folder):
    stress, log_life, failed = _panels(folder)

    def log_likelihood(theta):
        residual, sd = log_life - theta["a.mean"] - theta["slope.value"] * np.log(stress / 300), theta["a.std"]
        return np.where(failed, log_normal(residual, sd) - log_life, special.log_ndtr(-residual / sd)).sum(axis=1)

    return log_likelihood


def laminate_panels_reference(folder):
    return importance_posterior(laminate_panels_likelihood(folder), _ranges(LAMINATE))


def fatigue_limit(folder):
    """Pascual and Meeker's random fatigue limit. Below its limit a panel lasts as good as for ever."""
    return _panel_study(folder, "exp(a + slope * log(max(mpa - limit, 0.001) / 100))", FATIGUE_LIMIT)


def fatigue_limit_likelihood(folder, nodes=81):
    """By the trapezoidal rule over the limit's normal score."""
    stress, log_life, failed = _panels(folder)
    levels, level_of = np.unique(stress, return_inverse=True)
    scores = np.linspace(-5.5, 5.5, nodes)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])

    def log_likelihood(theta):
        p = {name: value[:, :, None] for name, value in theta.items()}
        limit = np.exp(p["limit.log_mean"] + p["limit.log_std"] * scores)
        median = p["a.mean"] + p["slope.value"] * np.log(np.maximum(levels[:, None] - limit, 0.001) / 100)
        z = ((log_life[:, None] - median[:, level_of]) / p["a.std"]).clip(-30, 30)
        densities = np.exp(-(z[:, failed] ** 2) / 2) @ weights / (theta["a.std"] * np.sqrt(2 * np.pi))
        survivals = special.ndtr(-z[:, ~failed]) @ weights
        return np.log(densities).sum(axis=1) + np.log(survivals).sum(axis=1) - log_life[failed].sum()

    return log_likelihood


def fatigue_limit_reference(folder):
    coarse, fine = (fatigue_limit_likelihood(folder, nodes) for nodes in (121, 481))
    return importance_posterior(coarse, _ranges(FATIGUE_LIMIT), refined=fine)


BEARING = {"life": {"type": "weibull", "shape": [0.5, 6], "scale": [1000, 50000]}}


def bearing_cages(folder):
    return _study(formulas(hours="life"), BEARING, folder / "lives" / "bearingcage.csv", status="event", count="count")


def bearing_cages_likelihood(folder):
    hours, event, count = (column.to_numpy() for _, column in pd.read_csv(folder / "lives" / "bearingcage.csv").items())

    def log_likelihood(theta):
        life = stats.weibull_min(theta["life.shape"], scale=theta["life.scale"])
        return np.where(event == "Failed", life.logpdf(hours), life.logsf(hours)) @ count

    return log_likelihood


def bearing_cages_reference(folder):
    return importance_posterior(bearing_cages_likelihood(folder), _ranges(BEARING))


# The mean and sd of the 36 coupons' own least-squares fits, as published with the data.
COUPON_FITS = {
    "fy": (487, 44),
    "E": (204_900, 10_900),
    "b": (0.0209, 0.0066),
    "cR1": (0.888, 0.017),
    "cR2": (0.086, 0.033),
    "a1": (0.038, 0.014),
    "a3": (0.026, 0.011),
}


def coupons(folder, **data):
    from steel import stresses

    times = {"stress": {"start": 0, "stop": 378, "step": 1}}
    model = {"type": "python", "function": stresses, "outputs": ["stress"], "histories": times}
    inputs = {
        "fy": {"type": "normal", "mean": [350, 650], "std": [5, 120]},
        "E": {"type": "normal", "mean": [160_000, 250_000], "std": [1000, 30_000]},
        "b": {"type": "normal", "mean": [0.005, 0.05], "std": [0.0005, 0.02]},
        "cR1": {"type": "normal", "mean": [0.8, 0.95], "std": [0.001, 0.04]},
        "cR2": {"type": "lognormal", "mean": [0.02, 0.2], "std": [0.002, 0.1]},
        "a1": {"type": "normal", "mean": [0.005, 0.1], "std": [0.001, 0.04]},
        "a3": {"type": "normal", "mean": [0.005, 0.1], "std": [0.001, 0.04]},
    }
    file = folder / "coupons" / "coupons.csv"
    return _study(model, inputs, file, specimen="specimen", time="time", conditions=["strain"], noise=[5, 80], **data)


def coupon_fits(folder):
    """Least squares on each coupon: a row with its inputs, and the root mean square of its residuals."""
    from steel import stresses

    start, scale = np.array(list(COUPON_FITS.values())).T

    def residuals(inputs, strain, measured):
        return stresses(strain[None], *inputs[:, None])["stress"][0] - measured

    rows = {}
    for name, record in pd.read_csv(folder / "coupons" / "coupons.csv").groupby("specimen"):
        arguments = record["strain"].to_numpy(), record["stress"].to_numpy()
        fit = optimize.least_squares(residuals, start, x_scale=scale, bounds=(0, np.inf), args=arguments)
        rows[name] = [*fit.x, np.sqrt(np.mean(fit.fun**2))]
    return pd.DataFrame.from_dict(rows, orient="index", columns=[*COUPON_FITS, "rms"])
