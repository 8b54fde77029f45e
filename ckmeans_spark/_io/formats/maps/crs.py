"""A map's coordinate system: on the globe, from which it converts to degrees, or on a plane."""

import logging
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import shapely

from ...._core.errors import InputError, SetupError, gist
from ...csv.sniffing import Hints

log = logging.getLogger(__name__)

ToDegrees = Callable[[np.ndarray], np.ndarray]

# The names of plain longitudes and latitudes, which need no library to convert them.
_DEGREES = ("CRS84", ":4326")


def optional(module: str, purpose: str) -> Any:
    """Import a package of the extra `geo`."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise SetupError(
            f"{purpose} needs {module}. Run `pip install 'ckmeans-spark[geo]'`."
        ) from error


def to_degrees(
    places: np.ndarray, stated: str | None, hints: Hints, source: str
) -> ToDegrees | None:
    """Return what converts a map's shapes to WGS 84, or None if they lie on a plane.

    The file `source` has the points `places`, in the system that it has `stated`, or else in the
    one that the user has given.
    """
    given = hints.crs
    if stated is not None and "undefined geographic" in stated.lower():  # A GeoPackage's "none".
        stated = None
    is_local = stated is not None and _is_local(stated)
    if is_local:
        stated = None
    if given is not None and stated is not None and not _are_same(given, stated):
        raise InputError(
            f"<<crs>>={given!r} is for a map that states no coordinate system, but {source} "
            f"states {_parsed(stated).name!r}. Drop it, or correct the file."
        )
    crs = stated or given
    is_plane = crs is None and (is_local or not _are_degrees(places))
    if is_plane and hints.model_crs is not None and not is_local:
        crs = hints.model_crs
        log.info("%s states no coordinate system, so it takes the model's: %s.", source, crs)
    elif is_plane:
        log.warning(
            "%s %s, so it is taken as a plane, with distances in its own units. For distances in "
            "km and outlines, state its system, as in --crs EPSG:25832.",
            source,
            "is on a local grid" if is_local else "states no coordinate system",
        )
        return None
    convert = _converter(crs)
    if not _are_degrees(convert(places)):
        way_out = "Correct <<crs>>, or drop it" if given else "State its own with <<crs>>"
        raise InputError(
            f"The coordinates of {source} lie outside the system {str(crs)[:60]!r}. "
            f"{'Correct the file' if stated else way_out}."
        )
    return convert


def _are_degrees(places: np.ndarray) -> bool:
    return not (np.abs(shapely.get_coordinates(places)) > (360, 90)).any()


def _is_wgs84(crs: str) -> bool:
    return crs.upper().endswith(_DEGREES)


def _parsed(crs: str) -> Any:
    pyproj = optional("pyproj", "Converting its coordinates")
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"{crs[:60]!r} is no known coordinate system. <<crs>> takes one such as EPSG:25832, "
            "for a map that states none."
        ) from error


def _is_local(crs: str) -> bool:
    """Whether a system is a grid that is not tied to the Earth, as a site plan's is."""
    return not _is_wgs84(crs) and _parsed(crs).geodetic_crs is None


def _are_same(one: str, other: str) -> bool:
    if _is_wgs84(one) and _is_wgs84(other):
        return True
    return bool(_parsed(one).equals(_parsed(other), ignore_axis_order=True))


def _converter(crs: str | None) -> ToDegrees:
    if crs is None or _is_wgs84(crs):
        return lambda shapes: shapes
    pyproj = optional("pyproj", "Converting its coordinates")
    try:
        converter = pyproj.Transformer.from_crs(_parsed(crs), "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"The map's coordinate system cannot be converted: {gist(error)} Export it in WGS 84."
        ) from error
    return lambda shapes: shapely.transform(shapes, converter.transform, interleaved=False)
