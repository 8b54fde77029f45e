"""The output folder, which changes from one whole result to the next or not at all.

A result is built in a hidden folder beside it. Renames then swap the two, and `_SUCCESS` comes
last, so it never stands beside partial data. On an object store a rename moves one file at a time.
So a mark beside the folder says which rename is under way, and the next run undoes it:

- "leaving": the old result's files are divided between the folder and `previous`.
- "arriving": `previous` has all of the old result, if there was one, and the folder has none.
"""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from uuid import uuid4

from .._core.errors import InputError, gist
from .._io.engine import Engine
from .._io.table import OutputTable
from .._paths.base import StoragePath
from .._paths.urls import is_within, local_path

log = logging.getLogger(__name__)

_SUCCESS, _RETIRED = "_SUCCESS", "_RETIRED"
_MARKS = ("leaving", "arriving")
_OURS = {
    "assignments",
    "assignments.csv",
    "clusters.csv",
    "clusters.geojson",
    "scores.csv",
    "summary.json",
    "model",
    "report.html",
    _SUCCESS,
    _RETIRED,
}
_LITTER = {".DS_Store", "Thumbs.db", *(f".{name}.crc" for name in _OURS)}


class OutputFolder:
    """The output folder of one job, on any storage that its engine reaches."""

    def __init__(self, engine: Engine, path: str, overwrite: bool) -> None:
        self._engine, self._overwrite = engine, overwrite
        self.path = engine.path(path).resolved()
        parent = self.path.parent
        if parent is None:
            raise InputError(
                f"<<output>>={path!r} is the root of a file system. Name a folder inside it."
            )
        engine.check_shared(parent)
        self._parent, self._prefix = parent, f".{self.path.name}.ckmeans-"
        self._previous = parent / f"{self._prefix}previous"
        self._leaving, self._arriving = (parent / f"{self._prefix}{mark}" for mark in _MARKS)
        try:
            self._recover()
        except PermissionError as error:
            raise InputError(
                f"<<output>>={path!r} is built in a hidden folder beside it, so the job needs "
                f"rights to {parent.shown}. Get those, or name a folder inside one that you may "
                f"write to. ({gist(error)})"
            ) from error
        self._check_replaceable()

    def _recover(self) -> None:
        """Put back the previous result, if a run was killed while it swapped the two."""
        folder, previous = self.path, self._previous
        if self._arriving.exists() and not (folder / _SUCCESS).exists() and not self._foreign():
            folder.delete()
            self._leaving.write("")
        self._arriving.delete()
        is_divided = self._leaving.exists() and not (folder / _SUCCESS).exists()
        if previous.exists() and (not folder.exists() or (is_divided and not self._foreign())):
            log.warning("Restoring the previous result, which an interrupted run had moved aside.")
            self._leaving.write("")
            previous.merge_into(folder)
        self._leaving.delete()
        if (folder / _RETIRED).exists() and not previous.exists():
            (folder / _SUCCESS).write("")
            (folder / _RETIRED).delete()

    def _foreign(self) -> list[str]:
        """Return the names in the folder that no output has."""
        if not self.path.is_folder():
            return [self.path.name] if self.path.exists() else []
        return sorted({child.name for child in self.path.children()} - _LITTER - _OURS)

    def _check_replaceable(self) -> None:
        if not self.path.exists():
            return
        shown = self.path.shown
        if not self._overwrite:
            raise InputError(
                f"The output folder {shown} already exists. Choose another, or replace it with "
                "<<overwrite>>."
            )
        names = {child.name for child in self.path.children()} - _LITTER
        foreign = self._foreign()
        if not foreign and names and not self._previous.exists() and not self._has_our_summary():
            foreign = sorted(names)
        if foreign:
            raise InputError(
                f"<<overwrite>> replaces only an earlier output of ckmeans-spark, but {shown} "
                f"holds {foreign[0]!r}. Choose another folder, or move that away."
            )

    def _has_our_summary(self) -> bool:
        file = self.path / "summary.json"
        if not file.exists() or file.is_folder():
            return False
        content = file.read()  # A fault of the storage says nothing of whose folder this is.
        with suppress(ValueError, AttributeError):
            keys = json.loads(content).keys()
            return "format_version" in keys and (
                {"sizes", "lower_bound"} <= keys or "votes" in keys
            )
        return False

    def check_apart_from(self, paths: Iterable[str], what: str) -> None:
        """Raise if the folder is one of `paths`, holds one, or lies in one."""
        own = str(self.path)
        for path in self._engine.real_paths(paths):
            if is_within(path, own) or is_within(own, path):
                raise InputError(
                    f"The output folder {self.path.shown} overlaps {what} "
                    f"{local_path(path)}, which must stay untouched. Choose a folder "
                    "apart from it."
                )

    @contextmanager
    def staging(self, table: OutputTable | None = None) -> Iterator[StoragePath]:
        """Give a folder to fill, and make it the output if the block ends well.

        A `table` is published just before `_SUCCESS`. If that fails, the old folder comes back.
        """
        stage = self._parent / f"{self._prefix}{uuid4().hex[:12]}"
        try:
            yield stage
            self._check_replaceable()
            self._swap(stage, table)
        except BaseException:
            with suppress(Exception):
                stage.delete()
                self._recover()
            raise
        for leftover in self._parent.children():
            if leftover.name.startswith(self._prefix):
                leftover.delete()

    def _swap(self, stage: StoragePath, table: OutputTable | None) -> None:
        if (self.path / _SUCCESS).exists():
            self._previous.delete()
            self._leaving.write("")
            (self.path / _SUCCESS).move_to(self.path / _RETIRED)
            self.path.move_to(self._previous)
        self._arriving.write("")
        self._leaving.delete()
        self.path.delete()  # It is missing, empty, or what an interrupted swap left.
        stage.move_to(self.path)
        if table is not None:
            table.publish()
        (self.path / _SUCCESS).write("")
        self._arriving.delete()
