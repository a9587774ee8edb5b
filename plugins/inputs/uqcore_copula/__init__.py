"""Dependence among inputs."""

import uqcore
from uqcore_copula._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from uqcore_copula._elliptical import GaussianCopula, StudentCopula

__all__ = ["ClaytonCopula", "FrankCopula", "GaussianCopula", "GumbelCopula", "StudentCopula"]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [GaussianCopula, StudentCopula, ClaytonCopula, FrankCopula, GumbelCopula]
