"""Checks of fit and figures."""

from uqcore import Posterior, Review
from uqcore_specimens._total import Total


def review(total: Total, posterior: Posterior) -> Review:
    return Review()
