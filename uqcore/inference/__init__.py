"""From a likelihood to a posterior, with its evidence, errors and warnings."""

from uqcore.inference._box_search import BoxSearch
from uqcore.inference._conflict import conflict_with_earlier

__all__ = ["BoxSearch", "conflict_with_earlier"]
