"""Features of a time history: its strength window by window, its Fourier terms, and its principal components."""

import uqcore
from uqcore_features._fourier import Fourier
from uqcore_features._principal import PrincipalComponents
from uqcore_features._windows import WindowedRms

__all__ = ["Fourier", "PrincipalComponents", "WindowedRms"]


@uqcore.hookimpl
def uqcore_features() -> list[type]:
    return [WindowedRms, Fourier, PrincipalComponents]
