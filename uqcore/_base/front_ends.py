"""Pages and plots come from an entry point, so that the core imports none of them."""

from importlib.metadata import entry_points
from typing import Any

from uqcore._base.errors import UqcoreError


def front_end(name: str) -> Any:
    """The function `name` of the entry-point group `uqcore.front_ends`."""
    points = entry_points(group="uqcore.front_ends")
    if name not in points.names:
        raise UqcoreError(f"The dashboard's {name!r} is not installed. Reinstall uqcore.")
    return points[name].load()
