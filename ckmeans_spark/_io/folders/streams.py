"""The folders that Spark's streaming jobs write, where only a log says which files count.

A task that failed or is still running leaves a file that the log does not list. Its rows are
incomplete, or are in another file as well.
"""

import json
import logging
import re
from urllib.parse import unquote

from ..._core.errors import InputError
from ..._paths.base import StoragePath
from .lakes import folders_above, is_log
from .listing import Listing

log = logging.getLogger(__name__)

STREAM_LOG = "_spark_metadata"
# The log has a file for each batch. A compact one also stands for all the batches before it.
_BATCH = re.compile(r"(\d+)(\.compact)?")


def committed_files(listing: Listing) -> list[StoragePath]:
    """Return the files of a listing, but for those that a stream has not committed."""
    files = listing.files
    if str(listing.base) == str(files[0]):  # The user named this very file.
        return files
    inside = [path for path in listing.hidden if path.name == STREAM_LOG]
    above = [folder / STREAM_LOG for folder in folders_above(listing.matches)]
    wholly_read = {str(path) for path in inside}
    for path in {str(path): path for path in (*inside, *above)}.values():
        if not is_log(path):
            continue
        committed, sink = _committed_names(path), str(path).removesuffix(STREAM_LOG)
        own = {str(file): file.name for file in files if _lies_in(file, sink)}
        is_whole = str(path) in wholly_read
        if is_whole and (missing := sorted(committed - set(own.values()))):
            raise InputError(
                f"The streaming log {path.shown} lists files that are gone: {len(missing):,}, "
                f"such as {missing[0]}. Restore them, or read the others with a glob such as "
                "'part-*'."
            )
        if left_out := {path for path, name in own.items() if name not in committed}:
            log.warning(
                "Files that are not read, as the streaming log %s does not list them: %s, such "
                "as %s",
                path.shown,
                f"{len(left_out):,}",
                own[min(left_out)],
            )
            files = [file for file in files if str(file) not in left_out]
    return files


def _lies_in(file: StoragePath, folder: str) -> bool:
    return str(file).startswith(folder) or str(file.resolved()).startswith(folder)


def _committed_names(folder: StoragePath) -> set[str]:
    """Return the names of the files in a log. They are unique, and survive a move of the folder."""
    batches = {int(m[1]): file for file in folder.children() if (m := _BATCH.fullmatch(file.name))}
    first = max((n for n, file in batches.items() if file.name.endswith(".compact")), default=0)
    names: set[str] = set()
    for number in range(first, max(batches, default=-1) + 1):
        try:
            version, *lines = batches[number].read().decode().splitlines()
            if version != "v1":
                raise ValueError(version)
            for entry in map(json.loads, filter(None, lines)):
                name = unquote(entry["path"].rpartition("/")[2])
                (names.discard if entry.get("action") == "delete" else names.add)(name)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"Batch {number} of the streaming log {folder.shown} is missing or damaged, so it "
                "is unknown which files count. Restore it, or move the log away to read them all."
            ) from error
    return names
