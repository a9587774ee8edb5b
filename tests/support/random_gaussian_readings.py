"""Random studies that are linear in normal inputs, so that each specimen's readings are jointly normal."""

import numpy as np

from random_exact_readings import in_turn
from random_parts import Case, Input, formulas, log_normal


def log_multivariate_normal(residuals, covariance):
    """Summed over the columns of `residuals`, `(batch, d, n)`, under `covariance`, `(batch, d, d)`."""
    _, dim, count = residuals.shape
    squares = (np.linalg.inv(covariance) * (residuals @ residuals.swapaxes(1, 2))).sum(axis=(1, 2))
    return -(squares + count * (np.linalg.slogdet(covariance)[1] + dim * np.log(2 * np.pi))) / 2


def linear(n, turn, rng):
    """One to five inputs and one to five noisy outputs, some with missing cells or an input that hardly scatters."""
    dim, outputs, unknown_noise = in_turn(
        [(1, 1, False), (2, 3, True), (3, 3, False), (5, 5, False), (3, 2, False), (1, 2, True), (4, 4, False)], turn
    )
    inputs = [Input(f"x{k}", "normal", rng) for k in range(dim)]
    specs = {each.name: each.spec | {"std": [0, 1.2]} for each in inputs}
    matrix = np.round(np.eye(outputs, dim) + rng.uniform(-0.6, 0.6, (outputs, dim)), 2)
    noise = in_turn([0.6, 0.05, 0.001, 0.25, 0.01], turn)
    x = np.array([each.draw(n, rng) for each in inputs])
    if turn % 3 == 2:
        x[0] = 2 + (x[0] - 2) / 100
    y = matrix @ x + noise * rng.standard_normal((outputs, n))
    if turn % 2 and outputs > 1:
        y[rng.integers(outputs, size=n)[::3], np.arange(n)[::3]] = np.nan
    patterns, pattern_of = np.unique(~np.isnan(y.T), axis=0, return_inverse=True)
    names, noise_range = [f"y{k}" for k in range(outputs)], [noise / 5, noise * 4]

    def log_likelihood(theta):
        mean, sd = (np.hstack([theta[f"{name}.{key}"] for name in specs]) for key in ("mean", "std"))
        noises = np.hstack([theta[f"{name}.noise"] for name in names])[:, None] if unknown_noise else noise
        covariance = matrix * sd[:, None] ** 2 @ matrix.T + np.eye(outputs) * noises**2
        residuals = y - (mean @ matrix.T)[:, :, None]
        return sum(
            log_multivariate_normal(residuals[:, seen][:, :, pattern_of == k], covariance[:, seen][:, :, seen])
            for k, seen in enumerate(patterns)
        )

    sums = [" + ".join(f"({weight}) * x{k}" for k, weight in enumerate(row)) for row in matrix]
    return Case(
        f"normal {dim}-to-{outputs} noise={noise}{'?' if unknown_noise else ''}{' gaps' if len(patterns) > 1 else ''}",
        formulas(**dict(zip(names, sums, strict=True))),
        specs,
        dict(zip(names, y, strict=True)),
        log_likelihood,
        data={"noise": noise_range if unknown_noise else noise},
        other_unknowns={f"{name}.noise": noise_range for name in names if unknown_noise},
    )


def one_reading(n, turn, rng):
    """Two or three inputs behind one exact reading. Each specimen's own load tells them apart."""
    dim, product = 2 + (turn % 3 == 2), turn % 2
    load = rng.uniform(-1.5, 1.5, n)
    powers = load ** np.arange(dim)[:, None]
    total = (powers * rng.normal(0.5, rng.uniform(0.1, 0.4, (dim, 1)), (dim, n))).sum(axis=0)
    family, mean, std = ("lognormal", "log_mean", "log_std") if product else ("normal", "mean", "std")
    names = "abc"[:dim]
    terms = ["a", "b^load", "c^(load^2)"] if product else ["a", "b * load", "c * load^2"]

    def log_likelihood(theta):
        means, sds = (np.hstack([theta[f"{name}.{key}"] for name in names]) for key in (mean, std))
        densities = log_normal(total - means @ powers, np.sqrt(sds**2 @ powers**2))
        return densities.sum(axis=1) - (total.sum() if product else 0)

    return Case(
        f"{family} {'product' if product else 'sum'} of {dim}",
        formulas(y=(" * " if product else " + ").join(terms[:dim])),
        {name: {"type": family, mean: [-1, 2], std: [0.01, 1]} for name in names},
        {"load": load, "y": np.exp(total) if product else total},
        log_likelihood,
        data={"conditions": ["load"]},
    )


def ragged_times(n, rng):
    """Each specimen's own 3 to 9 times within (0, 5), padded to `(n, 9)`, and which of them were read."""
    return np.cumsum(rng.uniform(0.1, 0.55, (n, 9)), axis=1), np.arange(9) < rng.integers(3, 10, (n, 1))


def long_form(seen, **columns):
    names = np.array([f"s{row}" for row in np.nonzero(seen)[0]])
    return {"specimen": names} | {name: np.broadcast_to(each, seen.shape)[seen] for name, each in columns.items()}


TIMES = {"y": {"start": 0, "stop": 5, "step": 0.25}}


def _histories(n, rng, noise, length, unknown, decay):
    """y = a exp(-k t) with a constant k, or y = a + b t. `unknown` holds the keys of [data] that are ranges."""
    t, seen = ragged_times(n, rng)
    gaps = np.diff(t, axis=1, prepend=-np.inf)
    inputs = [Input(name, "normal", rng) for name in ("a" if decay else "ab")]
    specs = {each.name: each.spec | {"std": [0, 1.2]} for each in inputs}

    def columns(k):
        return [np.exp(-k * t)] if decay else [np.ones_like(t), t]

    y = sum(each.draw(n, rng)[:, None] * column for each, column in zip(inputs, columns(0.4), strict=True))
    error = np.zeros(n)
    for step, memory in enumerate(np.exp(-gaps / length).T if length else np.zeros((9, n))):
        error = memory * error + noise * np.sqrt(1 - memory**2) * rng.standard_normal(n)
        y[:, step] += error

    def log_likelihood(theta):
        p = {name: value[:, :, None] for name, value in theta.items()}
        memory = np.exp(-gaps / p.get("y.noise_length", length)) if length else np.zeros_like(t)
        innovation_sd = p.get("y.noise", noise) * np.sqrt(1 - memory**2)

        def whitened(values):
            return seen * (values - memory * np.roll(values, 1, axis=-1)) / innovation_sd

        design = dict(zip(specs, columns(p.get("k.value")), strict=True))
        residual = whitened(y - sum(p[f"{name}.mean"] * column for name, column in design.items()))
        scaled = [whitened(p[f"{name}.std"] * column) for name, column in design.items()]
        u, v = scaled[0], 0 * scaled[0] if decay else scaled[1]
        # Woodbury's identity, for a covariance of I + u u' + v v'.
        uu, vv, uv, ur, vr, rr = (
            np.einsum("bnt,bnt->bn", *pair)
            for pair in ((u, u), (v, v), (u, v), (u, residual), (v, residual), (residual, residual))
        )
        determinant = (1 + uu) * (1 + vv) - uv**2
        squares = rr - ((1 + vv) * ur**2 - 2 * uv * ur * vr + (1 + uu) * vr**2) / determinant
        constant = (seen * np.log(innovation_sd * np.sqrt(2 * np.pi))).sum(axis=(-2, -1))
        return -(squares + np.log(determinant)).sum(axis=1) / 2 - constant

    ranges = {"noise": [noise / 5, noise * 4], "noise_length": [0.1, 4]}
    known = {"noise": noise} | ({"noise_length": length} if length else {})
    return Case(
        f"normal {'a*exp(-k*t)' if decay else 'a+b*t'} "
        + " ".join(f"{key}={value}{'?' if key in unknown else ''}" for key, value in known.items()),
        formulas(TIMES, y="a * exp(-k * t)" if decay else "a + b * t"),
        specs | ({"k": {"type": "constant", "value": [0.05, 1.5]}} if decay else {}),
        long_form(seen, time=t, y=y),
        log_likelihood,
        data={"specimen": "specimen", "time": "time"} | known | {key: ranges[key] for key in unknown},
        other_unknowns={f"y.{key}": ranges[key] for key in unknown},
    )


def histories(n, turn, rng):
    return _histories(n, rng, in_turn([0.1, 0.01, 0.8], turn), None, ["noise"] if turn % 4 else [], turn % 2 == 0)


def correlated_noise(n, turn, rng):
    unknown = in_turn([["noise", "noise_length"], [], ["noise"]], turn)
    return _histories(n, rng, in_turn([0.05, 0.3, 0.1, 0.02, 0.6], turn), 1.0, unknown, turn % 2 == 1)
