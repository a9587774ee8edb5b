"""Laws that every kind shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uqcore.numerics import Array


def require(holds: Any, breach: str) -> None:
    """Unlike `assert`, it also works under `python -O`."""
    if not holds:
        raise AssertionError(breach)


def same(first: Any, second: Any) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-7, atol=1e-10, equal_nan=True)


def called(name: str, function: Callable[..., Any], shape: tuple[int, ...] | None, *arrays: Array) -> Array:
    """The function's value: of this shape, the same again, with no NaN, and leaving the `arrays` as they were."""
    given = [array.copy() for array in arrays]
    value = function(*given)
    require(isinstance(value, np.ndarray), f"{name} returned a {type(value).__name__}, not an array")
    shapes = " and ".join(str(array.shape) for array in arrays)
    require(shape in (None, value.shape), f"{name} returned the shape {value.shape} for {shapes}, not {shape}")
    require(all(map(np.array_equal, given, arrays)), f"{name} changed its arguments")
    require(not np.isnan(value).any(), f"{name} returned NaN")
    require(same(value.copy(), function(*given)), f"{name} gave another result for the same arguments")
    return value
