"""Find the data files that a path or a glob names."""

from dataclasses import dataclass, field

from ..paths.interface import Place
from .lakes import refuse_lake_above, refuse_lake_in


@dataclass
class Listing:
    """The files of an input.

    `base` is the input's path up to its first wildcard, and `places` are the files and folders that
    it matches. `files` are all the files in those, at any depth, apart from the `hidden` ones.
    """

    base: Place
    places: list[Place] = field(default_factory=list)
    files: list[Place] = field(default_factory=list)
    hidden: list[Place] = field(default_factory=list)


def list_files(source: Place) -> Listing | None:
    """List an input, or return None if nothing has that name."""
    base, matches = _expand(source)
    if not matches:
        return None
    listing = Listing(base)
    for place in matches:
        if len(matches) > 1 and _is_hidden(place):
            listing.hidden.append(place)
        else:
            listing.places.append(place)
            _add(listing, place)
    refuse_lake_above(matches, listing.files)
    return listing


def _expand(source: Place) -> tuple[Place, list[Place]]:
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


def _add(listing: Listing, place: Place) -> None:
    if not place.is_folder():
        listing.files.append(place)
        return
    children = place.children()
    refuse_lake_in(place, children)
    for child in children:
        if _is_hidden(child):
            listing.hidden.append(child)
        else:
            _add(listing, child)


def _is_hidden(place: Place) -> bool:
    """Whether Spark would skip it, or it is the lock file of an open spreadsheet."""
    if place.name.startswith("_"):
        return "=" not in place.name  # A partition column's name may start so.
    return place.name.startswith((".", "~$")) or place.name.endswith("._COPYING_")
