"""Find the data files that a path or a glob names."""

from dataclasses import dataclass, field

from ..._paths.base import StoragePath
from .lakes import refuse_lake_above, refuse_lake_in


@dataclass
class Listing:
    """The files of an input.

    `base` is the input's path up to its first wildcard, and `matches` are the files and folders
    that it matches. `files` are all the files in those, at any depth, but for the `hidden` ones.
    """

    base: StoragePath
    matches: list[StoragePath] = field(default_factory=list)
    files: list[StoragePath] = field(default_factory=list)
    hidden: list[StoragePath] = field(default_factory=list)


def list_files(source: StoragePath) -> Listing | None:
    """List an input, or return None if nothing has that name."""
    base, matches = _expand(source)
    if not matches:
        return None
    listing = Listing(base)
    for path in matches:
        if len(matches) > 1 and _is_hidden(path):
            listing.hidden.append(path)
        else:
            listing.matches.append(path)
            _add(listing, path)
    refuse_lake_above(matches, listing.files)
    return listing


def _expand(source: StoragePath) -> tuple[StoragePath, list[StoragePath]]:
    """Return the longest start of a path that exists, and what the rest matches there."""
    if source.exists():
        return source, [source] if source.is_folder() else source.children()
    base = source
    while (parent := base.parent) is not None:
        base = parent
        if base.exists():
            break
    rest = str(source).removeprefix(str(base)).lstrip("/")
    return base, base.glob(rest) if rest else []


def _add(listing: Listing, path: StoragePath) -> None:
    if not path.is_folder():
        listing.files.append(path)
        return
    children = path.children()
    refuse_lake_in(path, children)
    for child in children:
        if _is_hidden(child):
            listing.hidden.append(child)
        else:
            _add(listing, child)


def _is_hidden(path: StoragePath) -> bool:
    """Whether Spark would skip it, or it is the lock file of an open spreadsheet."""
    if path.name.startswith("_"):
        return "=" not in path.name  # A partition column's name may start so.
    return path.name.startswith((".", "~$")) or path.name.endswith("._COPYING_")
