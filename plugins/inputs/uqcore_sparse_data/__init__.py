"""Distributions from a few points and intervals, after Sankararaman's dissertation (2012)."""

import uqcore
from uqcore_sparse_data._families import Mixture, UnknownFamily
from uqcore_sparse_data._nonparametric import Nonparametric
from uqcore_sparse_data._step import Fit

__all__ = ["Fit", "Mixture", "Nonparametric", "UnknownFamily"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Fit]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [UnknownFamily, Mixture, Nonparametric]
