"""Compiling the small functions of a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., object])


def without_allocation(function: _Function) -> _Function:
    """Like `njit`, for a function that makes no array. Counting references at each call would take most of its time."""
    options: dict[str, Any] = {"cache": True, "_nrt": False}
    return cast(_Function, njit(function, **options))
