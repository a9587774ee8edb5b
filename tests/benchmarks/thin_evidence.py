"""`fit` beside quadrature, and our figures for the published tables on sparse data and reported summaries."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import uqcore
from thin_cases import example_steps, on_grid

SEEDS = 10
THESIS = {"points": [4.1, 5.6, 3.8], "intervals": [[3.5, 4], [3.9, 4.1], [5, 6]]}
RUN_OUTS = {"points": [4.2, 6.1, 7.7, 9.0], "intervals": [[10, np.inf]] * 3 + [[-np.inf, 3]]}
FITS = [
    ({"type": "normal", "mean": [0, 10], "std": [0, 5]}, stats.norm, THESIS),
    ({"type": "lognormal", "log_mean": [0, 3], "log_std": [0, 1]}, lambda m, s: stats.lognorm(s, 0, np.exp(m)), THESIS),
    ({"type": "uniform", "low": [0, 6], "high": [3, 10]}, lambda a, b: stats.uniform(a, b - a), THESIS),
    ({"type": "weibull", "shape": [0.5, 8], "scale": [1, 30]}, lambda k, s: stats.weibull_min(k, 0, s), RUN_OUTS),
]
UNIT = {"normal": {"mean": [0, 1], "std": [0, 1]}, "uniform": {"low": [0, 1], "high": [0, 1]}}


def run(inputs, *steps, seed=0, **study):
    return list(uqcore.Study(inputs=inputs, steps=list(steps), **study).run(seed).summary()["steps"].values())


def show(title, summary):
    rows = {**summary.get("unknowns", {}), **summary.get("outputs", {})}
    cells = [f"{name} {row['mean']:.4g} ({row['sd']:.3g})" for name, row in rows.items() if "mean" in row]
    cells += [f"P({name}) {row['probability']:.3f}" for name, row in summary.get("families", {}).items()]
    cells += [f"ln Z({name}) {row['log_evidence']}" for name, row in summary.get("families", {}).items()]
    for table in (key for key in summary if key.startswith("indices of")):
        cells += [
            f"{table}: {k} {100 * row['first']:.1f} / {100 * row['total']:.1f}" for k, row in summary[table].items()
        ]
    print(f"| {title} | {'; '.join(cells)} | {[warning['code'] for warning in summary['warnings']]} |")


def against_quadrature():
    print(f"| input | shift, in sd | width over exact | log evidence | (worst of {SEEDS} seeds)\n|---|---|---|---|")
    for marginal, law, data in FITS:
        exact, evidence = on_grid(law, list(marginal.values())[1:], **data)
        fits = [run({"x": marginal}, {"type": "fit", **data}, seed=seed)[0] for seed in range(SEEDS)]
        pairs = [pair for fit in fits for pair in zip(fit["unknowns"].values(), exact, strict=True)]
        shift = max(abs(row["mean"] - true["mean"]) / true["sd"] for row, true in pairs)
        widths = [row["sd"] / true["sd"] for row, true in pairs]
        miss = max(abs(fit["log_evidence"] - evidence) for fit in fits)
        print(f"| {marginal['type']} | {shift:.2f} | {min(widths):.2f} to {max(widths):.2f} | {miss:.3f} |")


def vague(mean, mean_sd, std, std_sd):
    return {
        "type": "normal",
        "mean": {"type": "normal", "mean": mean, "std": mean_sd},
        "std": {"type": "truncated-normal", "mean": std, "std": std_sd, "low": 0},
    }


def published():
    print("\n| case | ours | warnings |\n|---|---|---|")
    sobol = {"type": "sobol", "by_input": True, "samples": 2**16}
    for case in ((10, 1, 1, 0.1), (10, 1, 2, 0.1), (10, 2, 1, 0.1)):
        show(f"Table 3.2, {case}", run({"x": vague(*case)}, sobol)[0])
    response = {"type": "formula", "outputs": {"y": "(a + b)^a"}}
    show("Table 3.3", run(dict.fromkeys("ab", vague(0.5, 0.05, 0.1, 0.01)), sobol, model=response)[0])
    scale = {"type": "scipy", "scale": [0, 10]}
    rivals = {
        "A": ({"normal": {"mean": [50, 150], "std": [0, 50]}, "uniform": {"low": [0, 100], "high": [100, 250]}},
              np.random.default_rng(0).normal(100, 10, 100)),
        "B": ({"exponential": {**scale, "family": "expon"}, "rayleigh": {**scale, "family": "rayleigh"}},
              np.random.default_rng(0).exponential(1, 100)),
    }  # fmt: skip
    for name, (families, points) in rivals.items():
        show(
            f"Tables 3.4-3.5, {name}",
            run({"x": {"type": "mixture", "families": families}}, {"type": "fit", "points": points})[0],
        )
        for summary in run(
            {"x": {"type": "unknown-family", "families": families}}, {"type": "fit", "points": points}, sobol
        ):
            show(f"Table 3.7, {name}", summary)
    intervals = [[0.5, 0.7], [0.3, 0.8], [0.1, 1.0]]
    show("Table 3.9, a", run({"x": {"type": "mixture", "families": UNIT}}, {"type": "fit", "intervals": intervals})[0])
    square = {"model": {"type": "formula", "outputs": {"y": "x^2"}}}
    square["data"] = {"table": {"y": np.random.default_rng(0).normal(8, 1, 50) ** 2}}
    for p in (1, 2, 3):
        step = {"type": "calibrate", "metric": {"type": "wasserstein", "p": p, "width": 2 * 2**0.5}, "samples": 1024}
        show(f"square, p = {p}", run({"x": {"type": "normal", "mean": [0, 20], "std": [0, 5]}}, step, **square)[0])
    geometry = {"b": (0.15, 0.015), "h": (0.3, 0.03), "L": (5, 0.5), "q": (12000, 100)}
    rng = np.random.default_rng(0)
    b, h, length, q = (rng.normal(*pair, 30) for pair in geometry.values())
    sag = 5 / 32 * q * length**4 / (np.exp(rng.normal(3, 0.15, 30)) * 1e9 * b * h**3)
    inputs = {name: {"type": "normal", "mean": mean, "std": std} for name, (mean, std) in geometry.items()}
    inputs["E"] = {"type": "lognormal", "log_mean": [0, 20], "log_std": [0, 2]}
    beam = {"type": "formula", "outputs": {"V": "5 / 32 * q * L^4 / (E * 1e9 * b * h^3)"}}
    show("random modulus, tests alone", run(inputs, "calibrate", model=beam, data={"table": {"V": sag}})[0])
    for name in ("sandia-first", "sandia-second", "beam-reports", "crack-reports"):
        with tempfile.TemporaryDirectory() as folder:
            start, steps = time.process_time(), example_steps(name, folder)
        for step, summary in steps.items():
            show(f"{name} ({time.process_time() - start:.1f} s), {step}", summary)


if __name__ == "__main__":
    against_quadrature()
    published()
