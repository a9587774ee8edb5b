"""Accuracy against budget: calibrations beside the unlimited ones, and failure probabilities beside exact ones.

    python tests/benchmarks/budget.py [--seeds N] [--plot FILE.png] [calibration] [reliability] [pier]

All data are synthetic. Each seed draws new specimens.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import uqcore

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from budget_problems import LIMIT_STATES, against, chain, five_inputs, kinked, limit_state
from example_data import EXAMPLES, pier_specimens, pier_tests

PARTS = ("calibration", "reliability", "pier")
BUDGETS = (20, 40, 100, 200)
LIMIT_STATE_BUDGETS = (40, 80, 160)


def first_step(study):
    if study.steps[0].key == "calibrate":
        study.steps[0].likelihood = "metric"
    return next(iter(study.run(store=False).summary()["steps"].values()))


def warned(steps):
    doubts = {"emulator-error", "extrapolation"}
    return f"{sum(any(each['code'] in doubts for each in step['warnings']) for step in steps)} of {len(steps)}"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def calibration(seeds):
    print("| model | budget | mean shift, sd | largest shift, own sd | widths | warned |\n|---|---|---|---|---|---|")
    curves = {}
    for function in (chain, kinked):
        unlimited = [first_step(five_inputs(function, seed)) for seed in range(seeds)]
        for budget in BUDGETS:
            found = [first_step(five_inputs(function, seed, budget=budget)) for seed in range(seeds)]
            shifts, widths = np.swapaxes([against(*pair) for pair in zip(found, unlimited, strict=True)], 0, 1)
            curves.setdefault(function.__name__, []).append((budget, shifts.mean(), widths.mean()))
            print(
                f"| {function.__name__} | {budget} | {shifts.mean():.2f} | {(shifts / widths).max():.2f} "
                f"| {widths.min():.2f} to {widths.max():.2f} | {warned(found)} |",
                flush=True,
            )
    return curves


def reliability(seeds):
    print(
        "| limit state | exact | budget | rms miss | stated error | largest miss / error | warned |"
        + "\n"
        + "|---" * 7
        + "|"
    )
    curves = {}
    for name, (_, _, exact) in LIMIT_STATES.items():
        for budget in LIMIT_STATE_BUDGETS:
            found = [first_step(limit_state(name, seed, budget=budget)) for seed in range(seeds)]
            misses = np.array([step["pf"]["estimate"] for step in found]) / exact - 1
            errors = np.array([step["pf"]["standard_error"] for step in found]) / exact
            curves.setdefault(name, []).append((budget, rms(misses), rms(errors)))
            print(
                f"| {name} | {exact:.2e} | {budget} | {rms(misses):.1%} | {rms(errors):.1%} "
                f"| {np.abs(misses / errors).max():.1f} | {warned(found)} |",
                flush=True,
            )
    return curves


def pier(seeds):
    """The largest miss among the three means, and among the three sds."""
    print("| seed | ours from the truth | the specimens' own from the truth | ours from the specimens' own |")
    print("|---|---|---|---|")
    for seed in range(seeds):
        study = uqcore.Study.from_file(EXAMPLES / "bridge-pier" / "study.toml")
        study.model.budget, study.steps, study.seed = 500, study.steps[:1], seed
        study.data = uqcore.Data(histories={"accel": pier_tests(0, seed).round(3)})
        rows = first_step(study)["unknowns"]
        ours = np.array([[rows[f"{name}.{part}"]["mean"] for name in study.inputs] for part in ("mean", "std")])
        own, truth = pier_specimens(0, seed).agg(["mean", "std"]).to_numpy(), np.array([[1], [0.07]])
        misses = (np.abs(a - b).max(axis=1) for a, b in ((ours, truth), (own, truth), (ours, own)))
        print(f"| {seed} | " + " | ".join(f"{mean:.4f}, {sd:.4f}" for mean, sd in misses) + " |", flush=True)


def plot(curves, path):
    from matplotlib.figure import Figure

    panels = [
        ("calibration", 1, "Shift of the posterior means", "in sd of the unlimited posterior"),
        ("calibration", 2, "Width of the posterior", "over the unlimited one"),
        ("reliability", 1, "Miss of the failure probability", "rms, relative (dashed: stated error)"),
    ]
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (part, column, title, label) in zip(figure.subplots(1, 3), panels, strict=True):
        for name, rows in curves.get(part, {}).items():
            rows = np.array(rows)
            (line,) = axes.plot(rows[:, 0], rows[:, column], "o-", label=name)
            if part == "reliability":
                axes.plot(rows[:, 0], rows[:, 2], "--", color=line.get_color())
        budgets = BUDGETS if part == "calibration" else LIMIT_STATE_BUDGETS
        axes.set(title=title, xlabel="budget, true runs", ylabel=label, xscale="log")
        if part == "reliability":
            axes.set(yscale="log", ylim=(None, 2))
        else:
            axes.set_ylim(bottom=0)
        axes.set_xticks(budgets, map(str, budgets))
        axes.set_xticks([], minor=True)
        if part in curves:
            axes.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plot", type=Path, help="where to draw accuracy against budget")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {min(unknown)!r}. {uqcore.suggest(min(unknown), PARTS)}")
    curves = {}
    for part in (calibration, reliability, pier):
        if part.__name__ in (options.parts or PARTS):
            curves[part.__name__] = part(options.seeds)
            print()
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()
