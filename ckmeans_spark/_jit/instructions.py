"""Two machine instructions that kernels need, and that Numba has no words for.

Both are LLVM's own, so they compile for any CPU. Each has a plain twin, for a debugger.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .decorators import IS_INTERPRETED, inlined

# Past these bytes of a row, the CPU has seen where the reads are going.
_PREFETCHED_BYTES = 2048
_CACHE_LINE = 64


def _least_of(typing: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = arguments[0].type
        kind = ir.FunctionType(number, [number, number])
        function = builder.module.declare_intrinsic("llvm.minnum", [number], kind)
        return builder.call(function, arguments, fastmath=("nnan", "nsz"))

    return one(one, one), generate


def _prefetch_at(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        for_reading, all_caches, data = word(0), word(3), word(1)
        builder.call(function, [pointer, for_reading, all_caches, data])
        return context.get_dummy_value()

    return types.void(types.intp), generate


least: Any = min if IS_INTERPRETED else intrinsic(_least_of)
"""The smaller of two floats, neither of them NaN. Written as a comparison, and stored over one of
the two, it becomes a masked store, which is several times slower on AMD's processors."""
_prefetch: Any = (lambda address: None) if IS_INTERPRETED else intrinsic(_prefetch_at)


@inlined
def prefetch(row: Any) -> None:
    """Ask the CPU to fetch the start of a contiguous array that a kernel will soon read."""
    for offset in range(0, min(len(row) * row.itemsize, _PREFETCHED_BYTES), _CACHE_LINE):
        _prefetch(np.int64(row.ctypes.data) + offset)
