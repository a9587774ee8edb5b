"""The `alpha-cut` step."""

import numpy as np
import param

import uqcore
from uqcore import Caution, Context, Curve, Posterior, StepResult, StudyError
from uqcore_envelopes._cuts import Cutter, PosteriorBox, possible_share

_NO_POSTERIOR = ("there is no posterior to cut.", "Put a `calibrate` step before this one.")
_REPLICATES = 32
_CURVE_POINTS = 201


class AlphaCut(uqcore.Step):
    """Turns a posterior into a box of intervals, for the steps that follow."""

    key = "alpha-cut"
    budget_share = 0.0

    alpha = param.Number(
        0.05, bounds=(0, 1), inclusive_bounds=(False, True),
        doc="Keep the values whose density is at least this share of the peak. It is not a probability.",
    )  # fmt: skip

    def check(self, context: Context) -> None:
        if not context.space.unknowns:
            remedy = "Give a parameter as a pair [low, high] and calibrate it first, or remove this step."
            raise StudyError("nothing is unknown, so there is no posterior to cut.", remedy)
        if context.knowledge.basis != "posterior" and not any(step.gives_posterior for step in context.earlier_steps):
            raise StudyError(*_NO_POSTERIOR)

    def run(self, context: Context) -> StepResult:
        posterior = context.knowledge.earlier if isinstance(context.knowledge, PosteriorBox) else context.knowledge
        if not isinstance(posterior, Posterior):
            raise StudyError(*_NO_POSTERIOR)
        cutter = Cutter(posterior)
        box, warnings = cutter.cut(self.alpha, context.rng)
        held = np.minimum(posterior.weights @ cutter.inside(box), 1.0)
        unknowns, shapes = {}, {}
        for column, name in enumerate(cutter.names):
            context.report(f"cutting {name}", column / len(held))
            membership, smoother = cutter.memberships[column], cutter.smoothers[column]
            errors = np.std([smoother.membership(context.rng).cut(self.alpha) for _ in range(_REPLICATES)], 0, ddof=1)
            unknowns[name] = {
                "lower": box.low[column],
                "upper": box.high[column],
                "mode": np.mean(membership.cut(1.0)),
                "probability": held[column],
                "lower_error": errors[0],
                "upper_error": errors[1],
            }
            x = np.unique(np.linspace(*membership.cut(min(self.alpha, 1e-3)), _CURVE_POINTS))
            heights = np.interp(x, membership.x, membership.height)
            shapes[f"density of {name}"] = Curve(f"Density of {name}", name, "share of the peak", x, heights)
        probability = cutter.probability(box)
        draws = uqcore.effective_size(
            np.bincount(np.unique(posterior.theta, axis=0, return_inverse=True)[1].ravel(), posterior.weights)
        )
        summary = {
            "alpha": self.alpha,
            "probability": probability,
            "probability_error": np.sqrt(probability * (1 - probability) / draws),
            "possible_share": possible_share(box, context.rng),
            "unknowns": unknowns,
        }
        notes = [f"The box holds {probability:.1%} of the posterior. It forgets how the unknowns depend on each other."]
        warnings += [*cutter.ties(), *_low_coverage(probability)]
        return StepResult(summary, dict(shapes), warnings, notes, box)


def _low_coverage(probability: float) -> list[Caution]:
    message = (
        f"The box holds only {probability:.1%} of the posterior, so the true values more likely lie outside it, and "
        "bounds over it can be too narrow. Lower `alpha`."
    )
    return [Caution("low-coverage", message)] if probability < 0.5 else []
