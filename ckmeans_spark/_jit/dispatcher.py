"""A Numba dispatcher that compiles less, and keeps its machine code in a `KernelCache`.

A first run waits for the compiler, so nothing is compiled that no one calls: no wrapper for C, no
wrapper for Python around an inlined function, and no second version for another width of integer.

This module and `cache` rest on Numba's private classes, which any release may change.
"""

import gc
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

from numba.core import caching, types
from numba.core.compiler import Flags
from numba.core.registry import CPUDispatcher

from .cache import KernelCache, _cache_in


def _widened(kind: Any) -> Any:
    """Return int64 for a narrower integer or a constant, and any other type as it is."""
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int32, types.uint32) else kind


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


def cached_dispatcher(function: Callable[..., Any], allocates: bool, **options: Any) -> Any:
    """Return `function` as `numba.njit` does with these `options`, but with our own cache."""
    options |= {"nopython": True, "no_cfunc_wrapper": True}
    if not allocates:
        options["_nrt"] = False
    if options.get("forceinline"):  # An inlined function is kept inside its callers.
        return _Compiled(function, {}, options | {"no_cpython_wrapper": True})
    compiled: Any = _Compiled(function, {}, options)
    if not isinstance(compiled._cache, caching.NullCache):
        raise TypeError("A dispatcher no longer keeps its cache in `_cache`.")
    compiled._cache = KernelCache(function)
    return compiled


def check_numba() -> None:
    """Raise an error unless Numba's private classes are as this package expects them."""
    compiled = cached_dispatcher(_widened, allocates=False)
    compiled.targetdescr.options.parse_as_flags(Flags(), compiled.targetoptions)
    _cache_in(Path(), _widened)  # It touches no file until it is used.
    for own, original, names in (
        (_Compiled, CPUDispatcher, ("compile", "get_call_template")),
        (KernelCache, caching.FunctionCache, ("load_overload", "save_overload")),
    ):
        for name in names:
            ours, theirs = (signature(getattr(kind, name)).parameters for kind in (own, original))
            if len(ours) != len(theirs):
                raise TypeError(f"{original.__name__}.{name} now takes {list(theirs)}.")
