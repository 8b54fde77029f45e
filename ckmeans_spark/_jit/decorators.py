"""How the driver's kernels are compiled.

A first run waits for the compiler, so nothing is compiled that no one calls: no wrapper for C, no
wrapper for Python around an inlined function, and no second version for another width of integer.
"""

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.registry import CPUDispatcher

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NARROW_INTEGERS = (types.int32, types.uint32)
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]  # For a debugger.


def _widened(kind: Any) -> Any:
    """Return int64 for a narrower integer or a constant, and any other type as it is."""
    kind = types.unliteral(kind)
    return types.int64 if kind in _NARROW_INTEGERS else kind


class _Compiled(CPUDispatcher):
    """A function that Numba compiles when it is first called."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, args)), kws)

    def compile(self, sig: Any) -> Any:
        # The compiler makes millions of objects that stay alive, so collecting only takes time.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_collecting:
                gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    if IS_INTERPRETED:
        return function
    compiled: Any = _Compiled(function, {}, _COMMON | options)
    if not options.get("forceinline"):  # An inlined function is kept inside its callers.
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
    """Compile into the calling kernel. Python must not call it: there is no code for that."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered into vector lanes."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})
