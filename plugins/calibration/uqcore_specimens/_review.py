"""Checks of fit, and figures."""

from uqcore import Posterior, Review
from uqcore_specimens._batch_figures import batch_review
from uqcore_specimens._outliers import Outliers
from uqcore_specimens._own_draws import OwnDraws
from uqcore_specimens._own_figures import own_figures
from uqcore_specimens._population_check import population_misfit
from uqcore_specimens._predictive import Predictive
from uqcore_specimens._residual_check import coarse_times, residual_misfit
from uqcore_specimens._total import Total


def review(total: Total, posterior: Posterior) -> Review:
    rng = total.experiment.rng
    own = OwnDraws(total, posterior, rng)
    outliers = Outliers(own)
    unexplained = list(outliers.reasons)
    warnings = [
        *coarse_times(own, rng),
        *outliers.warnings(),
        *population_misfit(own, unexplained, rng),
        *residual_misfit(own, unexplained),
    ]
    predictive = Predictive(total, posterior, rng)
    by_batch = batch_review(total, posterior)
    shapes = by_batch.shapes | predictive.figures() | own_figures(own, outliers.p_values)
    return Review(warnings, shapes, [*by_batch.notes, *predictive.notes()], by_batch.summary)
