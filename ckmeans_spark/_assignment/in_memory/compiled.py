"""How the driver's kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable, so compile in each process.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where that is possible.

    A kernel cannot allocate. In return it counts no references to its arrays, which would
    otherwise take longer than the work in the price search's inner loops.
    """
    return _compile(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that may allocate, which calling BLAS requires."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile into the calling kernel."""
    return _compile(function, _nrt=False, forceinline=True)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered into vector lanes."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})
