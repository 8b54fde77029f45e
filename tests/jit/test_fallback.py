"""Kernels still compile and run when Numba's private classes change."""

import abc
import runpy
import sys

import numba.core
import numpy as np
import pytest
from numba.core import caching, cpu, registry

from ckmeans_spark import _jit
from ckmeans_spark._backends.memory import warm_up
from ckmeans_spark._core.errors import SetupError
from ckmeans_spark._jit import decorators


class OtherConstructor(registry.CPUDispatcher):
    def __init__(self, function):
        super().__init__(function)


class NoCacheAttribute(registry.CPUDispatcher):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        del self._cache


class OtherCompile(registry.CPUDispatcher):
    def compile(self, sig, target):
        raise NotImplementedError


class NewAbstractMethod(caching._CacheLocator):
    @abc.abstractmethod
    def get_owner(self): ...


class OtherLoad(caching.FunctionCache):
    def load_overload(self, sig, target_context, flags):
        raise NotImplementedError


def drop_a_module(patch):
    patch.delattr(numba.core, "caching")
    patch.setitem(sys.modules, "numba.core.caching", None)


CHANGES = {
    "no module": drop_a_module,
    "no dispatcher": lambda patch: patch.delattr(registry, "CPUDispatcher"),
    "no locator": lambda patch: patch.delattr(caching, "_CacheLocator"),
    "no option": lambda patch: patch.setattr(cpu.CPUTargetOptions, "_nrt", None),
    "constructor": lambda patch: patch.setattr(registry, "CPUDispatcher", OtherConstructor),
    "no _cache": lambda patch: patch.setattr(registry, "CPUDispatcher", NoCacheAttribute),
    "compile": lambda patch: patch.setattr(registry, "CPUDispatcher", OtherCompile),
    "abstract": lambda patch: patch.setattr(caching, "_CacheLocator", NewAbstractMethod),
    "load": lambda patch: patch.setattr(caching, "FunctionCache", OtherLoad),
}


def decorators_after(change):
    """Import the decorators anew under a changed Numba, and leave the loaded ones as they are."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("cache", "dispatcher"):
            patch.delattr(_jit, name)
            patch.delitem(sys.modules, f"{_jit.__name__}.{name}")
        patch.delitem(sys.modules, decorators.__name__)
        change(patch)
        return runpy.run_module(decorators.__name__)


def test_the_installed_numba_needs_no_fallback(caplog):
    assert decorators_after(lambda patch: None)["KEEPS_KERNELS"]
    assert caplog.messages == []


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_compiles_plainly_with_one_note(change, caplog):
    fresh = decorators_after(CHANGES[change])
    doubled = fresh["inlined"](lambda value: 2 * value)
    total = fresh["kernel"](lambda values: doubled(values[0]) + values[1])
    assert total(np.array([3.0, 1.0])) == 7
    assert type(total) is registry.CPUDispatcher
    (note,) = caplog.messages
    assert "each run compiles them" in note


def test_the_warm_up_refuses_to_compile_what_cannot_be_kept(monkeypatch):
    monkeypatch.setattr(warm_up, "KEEPS_KERNELS", False)
    with pytest.raises(SetupError, match="cannot keep kernels"):
        warm_up.warm_up()
