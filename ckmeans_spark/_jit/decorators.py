"""The decorators that compile the driver's kernels.

They use `dispatcher` where this version of Numba allows that, and otherwise plain `numba.njit`.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]  # For a debugger.
KEEPS_KERNELS = True
try:
    from .dispatcher import cached_dispatcher, check_numba

    check_numba()
except Exception as error:  # A private class can change in any way.
    KEEPS_KERNELS = False
    logging.getLogger("ckmeans_spark").warning(
        "Compiled kernels cannot be kept with Numba %s (%r), so each run compiles them, which can "
        "take minutes. Upgrade ckmeans-spark, or install an earlier Numba.",
        numba.__version__,
        error,
    )


def _compile(function: Function, allocates: bool = False, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    if IS_INTERPRETED or not KEEPS_KERNELS:
        return cast(Function, numba.njit(**options)(function))
    return cast(Function, cached_dispatcher(function, allocates, **options))


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where that is possible.

    A kernel cannot allocate. In return it counts no references to its arrays, which would
    otherwise take longer than the work in the price search's inner loops.
    """
    return _compile(function)


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that may allocate, which calling BLAS requires."""
    return _compile(function, allocates=True)


def inlined(function: Function) -> Function:
    """Compile into the calling kernel. Python must not call it: there is no code for that."""
    return _compile(function, forceinline=True)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered into vector lanes."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
