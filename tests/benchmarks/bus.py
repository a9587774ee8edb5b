"""The samplers bus and bus-ak-mcmc against exact posteriors, the sbibm references and tmcmc.

python tests/benchmarks/bus.py known [SEEDS]
python tests/benchmarks/bus.py calibrations [SEEDS]
python tests/benchmarks/bus.py sbibm SEEDS DATA_FOLDER
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

import uqcore
import uqcore_examples
from bus_cases import KNOWN, STUDIES, moments, published, target_of
from sbibm_problems import PROBLEMS

SAMPLERS = ("bus", "bus-ak-mcmc")
WIDTHS = {"beam": 0.02, "building": 0.02, "mixer": 0.02, "three masses": 0.01}
PIER = {
    "type": "two-step", "features": "windowed-rms", "samples": 100, "first_metric": {"type": "euclidean", "width": 0.1},
    "metric": {"type": "bhattacharyya", "by_column": True, "bins": 10, "width": 0.01},
}  # fmt: skip


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def span(values, form=".2f"):
    return f"{np.min(values):{form}} to {np.max(values):{form}}"


def run(sampler, target, seed):
    calls = target.calls
    return uqcore.Sampler.from_spec(sampler).sample(target, np.random.default_rng(seed)), target.calls - calls


def known(seeds):
    """Errors over the stated ones, as root mean squares: 1 is honest."""
    heading("sampler", "runs", "log evidence", "mean", "warned")
    for sampler in SAMPLERS:
        runs = [(case, *case.run(sampler, seed)) for case in KNOWN.values() for seed in seeds]
        scores = [
            [
                (draws.log_evidence - case.log_evidence) / draws.log_evidence_error,
                (mean - case.mean) / case.sd * np.sqrt(draws.effective_size),
            ]
            for case, draws, mean, *_ in runs
            if not draws.warnings
        ]
        row(sampler, len(runs), *np.sqrt(np.mean(np.square(scores), axis=0)).round(2), len(runs) - len(scores))


def targets():
    for name, study in STUDIES.items():
        yield name, "synthetic", target_of(study())
    for name, study in STUDIES.items():
        yield name, f"bhattacharyya, {WIDTHS[name]}", target_of(study(), **published(WIDTHS[name]))
    pier = uqcore.Study.from_file(Path(uqcore_examples.__file__).with_name("bridge-pier") / "study.toml")
    yield "bridge pier, second stage", "bhattacharyya, 0.01", target_of(pier, **PIER)


def calibrations(seeds):
    heading("study", "metric", "unknowns", "calls", "largest shift, sd", "width ratios", "in range", "warned", "misled")
    for name, metric, target in targets():
        true_mean, true_sd = moments(run({"type": "tmcmc", "particles": 400}, target, 0)[0])
        draws, calls = zip(*(run("bus-ak-mcmc", target, seed) for seed in seeds), strict=True)
        means, sds = np.swapaxes([moments(each) for each in draws], 0, 1)
        shifts, widths = abs(means - true_mean) / true_sd, sds / true_sd
        good = ((shifts <= 1) & (widths >= 0.6) & (widths <= 1.6)).all(axis=1)
        warned = np.array([bool(each.warnings) for each in draws])
        counts = (f"{flags.sum()} of {len(seeds)}" for flags in (good, warned, ~good & ~warned))
        row(name, metric, target.dim, span(calls, "d"), f"{shifts.max():.2f}", span(widths), *counts)


def sbibm(seeds, data):
    heading("problem", "sampler", "calls", "warned", "otherwise: largest error in a mode's weight", "width ratios")
    for name, problem in PROBLEMS.items():
        reference = problem.reference(data)
        for sampler in SAMPLERS:
            draws, calls = zip(*(run(sampler, problem.target(data), seed) for seed in seeds), strict=True)
            thetas = [problem.theta(each) for each in draws if not each.warnings]
            errors = [abs(problem.shares(theta, data) - problem.shares(reference, data)).max() for theta in thetas]
            widths = [theta.std(axis=0) / reference.std(axis=0) for theta in thetas]
            found = (f"{max(errors):.3f}", span(widths)) if thetas else ("", "")
            row(name, sampler, span(calls, ",d"), f"{len(seeds) - len(thetas)} of {len(seeds)}", *found)


if __name__ == "__main__":
    table = {"known": known, "calibrations": calibrations, "sbibm": sbibm}[sys.argv[1]]
    table(range(int(sys.argv[2]) if len(sys.argv) > 2 else 5), *map(Path, sys.argv[3:]))
