"""Random studies with no noise, whose likelihood is a change of variables. `turn` counts the cases of one kind."""

from dataclasses import replace

import numpy as np
from scipy import special

from random_parts import CURVES, FAMILIES, LIGHT_TAILED, POSITIVE, SMOOTH, Case, Input, cells, formulas, log_between


def in_turn(choices, turn):
    return list(choices)[turn % len(choices)]


def _one_input(family, rng):
    """With a monotone curve that its tails do not overflow."""
    return Input("x", family, rng), str(rng.choice(["linear", "cube", "exp"][: 3 if family in LIGHT_TAILED else 2]))


def _log_density(distribution, curve, y):
    terms = [distribution.logpdf(x) - np.log(np.abs(curve.slope(x))) for x in curve.solutions(y)]
    return np.logaddexp.reduce(terms, axis=0)


def _log_records(distribution, curve, low, high):
    """Of points, intervals and censored readings through a rising curve: `(batch, n)`, points first."""
    point = low == high
    ends = [np.where(np.isinf(end), end, curve.solutions(end)[0])[~point] for end in (low, high)]
    return np.hstack([_log_density(distribution, curve, low[point]), log_between(distribution, *ends)])


def _points(x, shape, n, rng):
    curve = CURVES[shape]
    y = curve.value(x.draw(n, rng))
    return Case(
        f"{x.family} {shape}",
        formulas(y=curve.formula),
        {"x": x.spec},
        {"y": y},
        lambda theta: _log_density(x.at(theta), curve, y).sum(axis=1),
    )


def monotone(n, turn, rng):
    return _points(*_one_input(in_turn(FAMILIES, turn), rng), n, rng)


def hard_tails(n, turn, rng):
    return _points(*_one_input(in_turn(["cauchy", "uniform", "wide-lognormal", "t", "beta"], turn), rng), n, rng)


def many_to_one(n, turn, rng):
    family = in_turn(["normal", "lognormal", "uniform", "gumbel", "gamma"], turn)
    case = _points(Input("x", family, rng), in_turn(["square", "sine"], turn), n, rng)
    return replace(case, rugged=family == "uniform")


def censored(n, turn, rng):
    """Run-outs and left-censored readings, in each spelling."""
    x, shape = _one_input(in_turn(FAMILIES, 5 * turn + 1), rng)
    curve, spelling = CURVES[shape], in_turn(["status", "cells", "runout", "left"], turn)
    y = curve.value(x.draw(n, rng))
    stop = np.quantile(y, rng.uniform(0.45, 0.85)) if spelling != "left" else np.inf
    floor = np.quantile(y, rng.uniform(0.1, 0.3)) if spelling in ("cells", "left") else -np.inf
    shown = np.clip(y, floor, stop)
    low, high = np.where(y < floor, -np.inf, shown), np.where(y > stop, np.inf, shown)
    table, data = {"y": cells(low, high)}, {}
    if spelling == "runout":
        table = {"y": shown, "runout": (y > stop).astype(int)}
    elif spelling != "cells":
        table = {"y": shown, "event": np.select([y > stop, y < floor], ["run-out", "left"], "failed")}
        data = {"status": "event"}
    return Case(
        f"{x.family} {shape} {spelling}",
        formulas(y=curve.formula),
        {"x": x.spec},
        table,
        lambda theta: _log_records(x.at(theta), curve, low, high).sum(axis=1),
        data=data,
    )


def grouped(n, turn, rng):
    """Intervals, with and without counts, and values rounded so that many are tied."""
    spelling = in_turn(["intervals", "rounded", "counts"], turn)
    x, curve = Input("x", in_turn([*SMOOTH, "t"], turn), rng), CURVES["linear"]
    y = curve.value(x.draw(n, rng))
    count, data = 1, {}
    if spelling == "rounded":
        width = 0.1
        low = np.round(y, 1) - width / 2
        table = {"y": np.round(y, 1)}
    elif spelling == "intervals":
        width = rng.uniform(0.3, 2, n)
        low = y - width * rng.random(n)
        table = {"y_low": low, "y_high": low + width}
    else:
        width = 0.5
        low, count = np.unique(np.floor(y / width) * width, return_counts=True)
        table, data = {"y_low": low, "y_high": low + width, "units": count}, {"count": "units"}
    return Case(
        f"{x.family} linear {spelling}",
        formulas(y=curve.formula),
        {"x": x.spec},
        table,
        lambda theta: (count * _log_records(x.at(theta), curve, low, low + width)).sum(axis=1),
        data=data,
        has_evidence=spelling != "rounded",
    )


def pass_or_fail(n, turn, rng):
    """Each specimen is loaded once, at its own load, and only holds or breaks."""
    x = Input("x", in_turn(LIGHT_TAILED, turn), rng)
    load = x.draw(n, rng) ** 2
    held = x.draw(n, rng) ** 2 > load
    low, high = np.where(held, np.sqrt(load), -np.inf), np.where(held, np.inf, np.sqrt(load))
    return Case(
        f"{x.family} margin",
        formulas(margin="x * abs(x) / load"),
        {"x": x.spec},
        {"load": load, "margin": np.where(held, ">1", "<1")},
        lambda theta: log_between(x.at(theta), low, high).sum(axis=1),
        data={"conditions": ["load"]},
    )


def power_law(n, turn, rng):
    """Lives with run-outs, each at its own load, with an unknown exponent."""
    x = Input("x", in_turn(POSITIVE, turn), rng)
    load = rng.uniform(0.6, 1.6, n) if turn % 3 else rng.choice([0.6, 1.0, 1.6], n)
    life = x.draw(n, rng) * load ** -rng.uniform(2, 5)
    stop = np.quantile(life, 0.8)
    failed, life = life <= stop, np.minimum(life, stop)

    def log_likelihood(theta):
        factor, distribution = load ** theta["m.value"], x.at(theta)
        densities = distribution.logpdf((life * factor)[:, failed]) + np.log(factor[:, failed])
        return densities.sum(axis=1) + distribution.logsf((life * factor)[:, ~failed]).sum(axis=1)

    return Case(
        f"{x.family} x/load^m",
        formulas(life="x / load^m"),
        {"x": x.spec, "m": {"type": "constant", "value": [0.5, 8]}},
        {"load": load, "life": life, "event": np.where(failed, "F", "C")},
        log_likelihood,
        data={"conditions": ["load"], "status": "event"},
    )


def trend(n, turn, rng):
    """An unknown constant that enters linearly, with each specimen at its own load."""
    x = Input("x", in_turn(["t", "uniform", "normal", "cauchy", "gumbel", "laplace", "gamma"], turn), rng)
    load = rng.uniform(-1, 2, n)
    y = x.draw(n, rng) + rng.uniform(-0.5, 0.5) * load
    return Case(
        f"{x.family} x+c*load",
        formulas(y="x + c * load"),
        {"x": x.spec, "c": {"type": "constant", "value": [-1, 1]}},
        {"load": load, "y": y},
        lambda theta: x.at(theta).logpdf(y - theta["c.value"] * load).sum(axis=1),
        data={"conditions": ["load"]},
    )


def _chain(**inputs):
    """Each output adds one input, so the Jacobian is triangular."""
    x = list(inputs.values())
    return {"y0": x[0] ** 3} | {f"y{k}": x[k] * np.exp(x[k - 1] / 2) + np.sin(x[0]) for k in range(1, len(x))}


def chain(n, turn, rng):
    """Two to five inputs in a Python model. Some lack the last reading, and some have one reading too many."""
    dim, variant = 2 + turn % 4, in_turn(["square", "missing", "redundant"], turn)
    inputs = [Input(f"x{k}", family, rng) for k, family in enumerate(rng.choice(LIGHT_TAILED, dim, replace=False))]
    x = np.array([each.draw(n, rng) for each in inputs])

    def function(**values):
        outputs = _chain(**{each.name: values[each.name] for each in inputs})
        return outputs | ({"extra": values["x0"] * values["x1"]} if variant == "redundant" else {})

    table = function(**{each.name: row for each, row in zip(inputs, x, strict=True)})
    seen = np.ones((dim, n), bool)
    if variant == "missing":
        seen[-1, ::3] = False
        table[f"y{dim - 1}"][::3] = np.nan
    log_jacobian = np.vstack([np.log(3 * x[0] ** 2), x[:-1] / 2])[seen].sum()

    def log_likelihood(theta):
        terms = [each.at(theta).logpdf(x[k, seen[k]]).sum(axis=1) for k, each in enumerate(inputs)]
        return sum(terms) - log_jacobian

    return Case(
        f"{'+'.join(each.family for each in inputs)} {variant}",
        {"type": "python", "function": function, "outputs": list(table)},
        {each.name: each.spec for each in inputs},
        table,
        log_likelihood,
        has_evidence=variant != "redundant",
    )


def copula(n, turn, rng):
    """Two inputs with an unknown correlation, which is flat on (-1, 1) when no range is given."""
    a, b = (Input(name, family, rng) for name, family in zip("ab", rng.choice(SMOOTH, 2), strict=True))
    rho = rng.uniform(-0.9, 0.9)
    scores = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n).T
    first, second = a.true.ppf(special.ndtr(scores[0])), b.true.ppf(special.ndtr(scores[1]))

    def score(distribution, x):
        below = distribution.cdf(x)
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(distribution.sf(x)))

    def log_likelihood(theta):
        one, other, r = a.at(theta), b.at(theta), theta["corr(a,b)"]
        u, v = score(one, first), score(other, second)
        coupling = (2 * r * u * v - r**2 * (u**2 + v**2)) / (2 * (1 - r**2)) - np.log1p(-(r**2)) / 2
        return (one.logpdf(first) + other.logpdf(second) + coupling - np.log(1 + 6 * second**2)).sum(axis=1)

    return Case(
        f"{a.family}+{b.family} curved",
        formulas(y1="a + 2 * b^3", y2="b - a"),
        {"a": a.spec, "b": b.spec},
        {"y1": first + 2 * second**3, "y2": second - first},
        log_likelihood,
        dependence=[{"type": "gaussian", "inputs": ["a", "b"]} | ({"correlation": [-0.95, 0.95]} if turn % 2 else {})],
        other_unknowns={"corr(a,b)": [-0.95, 0.95] if turn % 2 else [-1, 1]},
    )


def sum_and_product(n, turn, rng):
    """The readings do not say which of two values is which input."""
    a, b = Input("a", in_turn(SMOOTH, turn), rng), Input("b", "normal", rng)
    first, second = a.draw(n, rng), b.draw(n, rng) + rng.uniform(0.2, 1)

    def log_likelihood(theta):
        one, other = a.at(theta), b.at(theta)
        both = np.logaddexp(one.logpdf(first) + other.logpdf(second), one.logpdf(second) + other.logpdf(first))
        return (both - np.log(np.abs(first - second))).sum(axis=1)

    return Case(
        f"{a.family}+normal",
        formulas(total="a + b", product="a * b"),
        {"a": a.spec, "b": b.spec},
        {"total": first + second, "product": first * second},
        log_likelihood,
    )
