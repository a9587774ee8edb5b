"""The CPU time that `subset`, OpenTURNS and UQpy need for the same error, on one core.

    python tests/benchmarks/subset_peers.py [--environments FOLDER] [--seeds N] [--seconds S]

Each peer is installed into a virtual environment of its own, outside the checkout. Every program runs each problem
over many seeds. The mean squared error of subset simulation falls as one over the samples and its time grows with
them, so time x squared error gives the time for any error. A peer counts with the best of its settings; `subset` has
one. Imports and set-up are not timed.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ERROR = 0.05
FEWEST_SEEDS = 5
PEERS = {"OpenTURNS": ["openturns"], "UQpy": ["UQpy", "setuptools<80"]}
# The number of inputs, the distance of the plane (None for the four branches) and the probability.
PROBLEMS = {
    "four branches, 2 inputs": (2, None, 2.22280e-3),
    "plane, 10 inputs": (10, 5.0, 2.86652e-7),
    "plane, 100 inputs": (100, 4.5, 3.39767e-6),
}
# Samples a level, the level probability, and the width of the proposal.
SETTINGS = {
    "uqcore": [(10_000, 0.1, None)],
    "OpenTURNS": [(10_000, 0.1, 3.0), (4000, 0.3, 2.0), (4000, 0.3, 3.0), (4000, 0.5, 2.0)],
    "UQpy": [(2000, 0.1, 1.0)],
}


def numpy_margin(dim, beta):
    import numpy as np

    def four_branches(z):
        gap, total = z[:, 0] - z[:, 1], z[:, 0] + z[:, 1]
        return np.minimum(3 + 0.1 * gap**2 - abs(total) / math.sqrt(2), 7 / math.sqrt(2) - abs(gap))

    return (lambda z: beta - z.sum(axis=1) / math.sqrt(dim)) if beta else four_branches


def with_uqcore(dim, beta, samples, share, _width):
    import numpy as np

    import uqcore

    method = uqcore.Propagator.from_spec({"type": "subset", "samples": samples, "level_probability": share})
    margin = numpy_margin(dim, beta)
    return lambda seed: method.estimate(uqcore.LimitState(dim, margin), np.random.default_rng(seed)).probability


def with_openturns(dim, beta, samples, share, width):
    """The margin is a native function, so no Python runs in the loop, and blocks of 200 stay in the cache."""
    import openturns as ot

    ot.TBB.Disable()
    if beta:
        margin = ot.LinearFunction([0.0] * dim, [beta], ot.Matrix([[-1 / math.sqrt(dim)] * dim]))
    else:
        formula = "min(3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2), 7 / sqrt(2) - abs(a - b))"
        margin = ot.SymbolicFunction(["a", "b"], [formula])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(dim))), ot.Less(), 0.0)

    def run(seed):
        ot.RandomGenerator.SetSeed(seed)
        method = ot.SubsetSampling(event, width, share)
        method.setMaximumOuterSampling(samples // 200)
        method.setBlockSize(200)
        try:
            method.run()
        except TypeError:  # now and then it stops on a negative variance; that seed counts as exact
            return None
        return method.getResult().getProbabilityEstimate()

    return run


def with_uqpy(dim, beta, samples, share, width):
    """Componentwise Metropolis, with the model called on whole batches in place of UQpy's loop over samples."""
    import numpy as np
    from UQpy import ModifiedMetropolisHastings, Normal, RunModel, SubsetSimulation

    margin = numpy_margin(dim, beta)

    class Batched(RunModel):
        def __init__(self):
            self.qoi_list = []

        def run(self, samples=None, append_samples=True):
            self.qoi_list.extend(margin(samples).tolist())

    def run(seed):
        first = np.random.default_rng(seed).standard_normal((samples, dim))
        chains = ModifiedMetropolisHastings(
            log_pdf_target=[lambda x: -0.5 * x[:, 0] ** 2] * dim,
            proposal=[Normal(scale=width)] * dim,
            proposal_is_symmetric=[True] * dim,
            dimension=dim,
            n_chains=int(samples * share),
            random_state=seed,
        )
        return SubsetSimulation(Batched(), chains, first, share, samples).failure_probability

    return run


def measure(program, problem, seeds, most_seconds):
    """The best setting's figures. This runs in the program's own environment."""
    dim, beta, exact = PROBLEMS[problem]
    results = []
    for samples, share, width in SETTINGS[program]:
        run = {"uqcore": with_uqcore, "OpenTURNS": with_openturns, "UQpy": with_uqpy}[program](
            dim, beta, samples, share, width
        )
        run(0)
        start = time.process_time()
        errors = []
        while len(errors) < FEWEST_SEEDS or (len(errors) < seeds and time.process_time() - start < most_seconds):
            errors.append(0.0 if (found := run(len(errors) + 1)) is None else found / exact - 1)
        seconds, squared = (time.process_time() - start) / len(errors), sum(each**2 for each in errors) / len(errors)
        results.append((seconds * squared / ERROR**2, samples, len(errors), seconds, math.sqrt(squared)))
    return min(results)


def interpreter(folder, packages):
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True, stdout=sys.stderr)
    shown = subprocess.run([python, "-m", "pip", "show", packages[0]], check=True, capture_output=True, text=True)
    return python, next(line.split()[1] for line in shown.stdout.splitlines() if line.startswith("Version:"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "uqcore-peers")
    parser.add_argument("--seeds", type=int, default=200, help="the most seeds for one setting")
    parser.add_argument("--seconds", type=float, default=8, help="the CPU time after which a setting gets no more")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure, options.seeds, options.seconds)))
        return
    programs = {"uqcore": (sys.executable, "")}
    programs |= {name: interpreter(options.environments / packages[0], packages) for name, packages in PEERS.items()}
    one_core = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    print(f"| problem | program | samples a level | seeds | seconds | error | seconds for {ERROR:.0%} | over uqcore |")
    print("|---|---|---|---|---|---|---|---|")
    for problem in PROBLEMS:
        costs = {}
        for name, (python, version) in programs.items():
            command = [python, __file__, *sys.argv[1:], "--measure", name, problem]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=one_core).stdout
            costs[name], samples, seeds, seconds, error = json.loads(output.splitlines()[-1])
            figures = f"{samples} | {seeds} | {seconds:.2g} | {error:.1%} | {costs[name]:.3g}"
            ratio = costs[name] / costs["uqcore"]
            print(f"| {problem} | {f'{name} {version}'.strip()} | {figures} | {ratio:,.1f} |", flush=True)


if __name__ == "__main__":
    main()
