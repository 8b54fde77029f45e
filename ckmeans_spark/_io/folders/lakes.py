"""Recognize the folders of Delta, Iceberg and Hudi tables, and never read them as plain files.

Such a folder keeps the files of deleted and replaced rows, and only its log says which files are
current. Read as plain files, it would give wrong rows without any error.
"""

import re
from collections.abc import Iterable, Iterator

from ..._core.errors import InputError
from ..._paths.base import StoragePath

# The subfolder in which each format keeps its log.
DELTA = "Delta"
_LOGS = {"_delta_log": DELTA, ".hoodie": "Hudi", "metadata": "Iceberg"}
_ICEBERG_LOG = re.compile(r".*\.metadata\.json(\.gz)?|version-hint\.text")
# None of the formats stores rows in these, so they may lie in a table's folder.
_NEVER_TABLE_DATA = re.compile(r"(?i).*\.(csv|tsv|txt|xlsx|xlsm)(\.\w+)?")
_FORBIDDEN = re.compile("AccessDenied|AccessControlException|Permission denied|Forbidden")


def lake_kind(children: Iterable[StoragePath]) -> str | None:
    """Return the format of the table whose folder has these `children`, if it is one."""
    return next((_LOGS[c.name] for c in children if c.name in _LOGS and is_log(c)), None)


def lake_at(folder: StoragePath) -> str | None:
    return lake_kind(folder / name for name in _LOGS) if folder.is_folder() else None


def lake_refusal(folder: StoragePath, kind: str) -> InputError:
    by_itself = "Give that folder itself, or" if kind == DELTA else "Give"
    return InputError(
        f"{folder.shown} is a table in the {kind} format. Its folder also keeps deleted and "
        f"replaced rows, so it cannot be read as plain files. {by_itself} its name in a catalog, "
        f"under Spark with the {kind} connector, or export it to Parquet."
    )


def refuse_lake_in(folder: StoragePath, children: Iterable[StoragePath]) -> None:
    """Raise if the `children` of `folder` show that it is a table."""
    if kind := lake_kind(children):
        raise lake_refusal(folder, kind)


def refuse_lake_above(paths: list[StoragePath], files: list[StoragePath]) -> None:
    """Raise if any of `paths`, which hold `files`, lies inside a table."""
    if files and all(_NEVER_TABLE_DATA.fullmatch(file.name) for file in files):
        return
    for folder in folders_above(paths):
        refuse_lake_in(folder, (folder / name for name in _LOGS))


def folders_above(paths: list[StoragePath]) -> Iterator[StoragePath]:
    """Yield each folder that holds one of `paths` at any depth, also by way of a link."""
    seen: set[str] = set()
    for path in paths:
        for start in (path, path.resolved()):
            folder = start.parent
            while folder is not None and str(folder) not in seen:
                seen.add(str(folder))
                yield folder
                folder = folder.parent


def is_log(path: StoragePath) -> bool:
    """Whether a path with the name of a log is one, as far as the user may look."""
    try:
        if not path.is_folder():
            return False
        # Other tools have a folder named metadata too, such as a saved model.
        return path.name != "metadata" or any(
            _ICEBERG_LOG.fullmatch(child.name) for child in path.children()
        )
    except Exception as error:
        if _FORBIDDEN.search(str(error)):  # A user may have no right to the folders above theirs.
            return False
        raise
