"""Where the compiled kernels are kept between processes.

Numba's own cache does not serve here. It judges a kernel by the date of one file, though a kernel
holds code from several. It ignores ``NUMBA_CACHE_DIR`` for a package in a zip, and it will not
read a folder that it cannot write, such as one filled while an image was built.

So the folder is named after a digest of the whole package's source, as a kernel may inline a
function or a constant of any module. A kernel is read from the first folder that has it, and
written to the first that takes it.
"""

import contextlib
import getpass
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGE_FOLDER = Path(__file__).parents[1]
_PRIVATE = 0o700
_log = logging.getLogger("ckmeans_spark")


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_file() and entry.name.endswith((".py", ".pyc")):
            yield entry.name.encode() + b"\0" + entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


def source_digest(package: Traversable) -> str:
    """Hash the name and the content of every module in a package."""
    return hashlib.sha256(b"\0".join(_sources(package))).hexdigest()[:16]


# Taken on import, so that code which is already loaded is not filed under a later edit's digest.
_SOURCE_DIGEST = source_digest(resources.files("ckmeans_spark"))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """Return a temporary folder that no other user can write: cached kernels are run as code."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        folder = Path(tempfile.gettempdir()) / f"ckmeans-spark-{user}"
        folder.mkdir(_PRIVATE, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (found.st_uid != user or found.st_mode & 0o777 != _PRIVATE):
        return None
    return folder


def _roots() -> Iterator[Path]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named) / "ckmeans-spark"
    if _PACKAGE_FOLDER.is_dir():  # It is not in a zip.
        yield _PACKAGE_FOLDER / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user_cache.is_absolute():  # It is not for a user with no home.
        yield user_cache / "ckmeans-spark"
    if (temporary := _private_temporary_folder()) is not None:
        yield temporary


@cache
def cache_folders() -> tuple[list[Path], Path | None]:
    """Return the folders that kernels are read from, and the one they are written to, if any."""
    folders = []
    for root in _roots():
        folders.append(root / f"kernels-{_SOURCE_DIGEST}")
        if _is_writable(folders[-1]):
            return folders, folders[-1]
    return folders, None


@cache
def _announce_compiling() -> None:
    """Explain the wait, once: in the log, or on the terminal if nobody set up a log."""
    message = "Compiling the solver for this machine, which can take minutes. " + (
        "Later runs reuse what is compiled."
        if cache_folders()[1]
        else "Set NUMBA_CACHE_DIR to a writable folder, or every run will do so."
    )
    if _log.hasHandlers() or not (sys.stderr and sys.stderr.isatty()):
        _log.info(message)
    else:
        print(message, file=sys.stderr)


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """Return Numba's cache for `function`, kept in `folder`."""

    class Locator(caching._CacheLocator):
        _py_file = function.__code__.co_filename  # For Numba's warnings.

        @classmethod
        def from_function(cls, *_: Any) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return _SOURCE_DIGEST

        def get_disambiguator(self) -> str:
            return function.__module__.rpartition(".")[0]

    class Files(caching.CompileResultCacheImpl):
        _locator_classes: Any = [Locator]  # noqa: RUF012

    class Cache(caching.FunctionCache):
        _impl_class = Files

    return Cache(function)


class KernelCache(caching.NullCache):
    """The cache of one kernel, in the form that a Numba dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _caches(self) -> dict[Path, Any]:
        return {folder: _cache_in(folder, self._function) for folder in cache_folders()[0]}

    def load_overload(self, signature: Any, context: Any) -> Any:
        for stored in self._caches.values():
            # A file that is unreadable or cut short only means that the kernel is compiled.
            with contextlib.suppress(Exception):
                if (compiled := stored.load_overload(signature, context)) is not None:
                    return compiled
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (folder := cache_folders()[1]) is None:
            return
        stored = self._caches[folder]
        try:
            try:
                stored.save_overload(signature, compiled)
            except (EOFError, pickle.UnpicklingError):  # The index is damaged, so begin it anew.
                stored.flush()
                stored.save_overload(signature, compiled)
        except Exception as error:  # A full disk must not stop the fit.
            _log.warning("Could not keep a compiled kernel in %s: %s", folder, error)
