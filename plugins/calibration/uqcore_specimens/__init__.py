"""The likelihood of each specimen's own readings, integrated over its scattering inputs."""

import uqcore
from uqcore_specimens._likelihood import SpecimenLikelihood

__all__ = ["SpecimenLikelihood"]


@uqcore.hookimpl
def uqcore_likelihoods() -> list[type]:
    return [SpecimenLikelihood]
