"""The one way that a function becomes a numba kernel."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise, and leave NaN and infinity their meaning.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk if there is a place to write."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        _warn_uncached()
        return cast(Function, numba.njit(**options)(function))


@cache
def _warn_uncached() -> None:
    logging.getLogger(__name__).warning(
        "no writable place for compiled code, so every start compiles: set NUMBA_CACHE_DIR"
    )
