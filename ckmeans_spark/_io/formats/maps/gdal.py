"""Read a layer of a map file with GDAL, by way of pyogrio."""

import io
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from ...._core.errors import InputError, unknown
from ...._paths.base import StoragePath
from ...._paths.extensions import packing
from ..detection import appearance, archived_maps
from .crs import optional

# The other files that belong to a map, by its extension.
_PARTS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
}
# GDAL knows some formats only by their extensions.
_EXTENSIONS = {
    "a shapefile": ".shp",
    "FlatGeobuf": ".fgb",
    "KML": ".kml",
    "GPX": ".gpx",
    "GML": ".gml",
    "GeoJSON": ".json",
    "TopoJSON": ".json",
    "Esri JSON": ".json",
}
# An editor keeps its latest changes to a database in a file with one of these endings.
_JOURNALS = ("-wal", "-journal")
# In these formats a feature's number is a column of the user's. In others it is only a position.
_KEYED = ("GPKG", "SQLite", "OpenFileGDB")
# GDAL gives every KML file these columns, with these values where the file has none.
_KML_DEFAULTS = {
    **dict.fromkeys(("id", "description", "timestamp", "begin", "end", "altitudeMode")),
    **{"tessellate": -1, "extrude": 0, "visibility": -1, "drawOrder": None, "icon": None},
}
_OFFLINE = {"GML_DOWNLOAD_SCHEMA": False, "GML_DOWNLOAD_WFS_SCHEMA": False}


class Features(NamedTuple):
    """A layer's `columns`, of which one may be its primary `key`, its shapes and its system."""

    columns: pa.Table
    key: str | None
    shapes: np.ndarray
    crs: str | None


class _Source(NamedTuple):
    path: Path
    layer: str


def read_features(file: StoragePath, name: str | None, encoding: str | None) -> Features:
    """Read the only layer, or the one with this `name`. Only a shapefile has an `encoding`."""
    pyogrio = optional("pyogrio", f"Reading {file.name}")
    # GDAL does not reach all that an engine does, and must not change the user's files.
    with tempfile.TemporaryDirectory() as folder, _quiet_and_offline(pyogrio):
        try:
            source = _chosen(pyogrio, _copied(file, Path(folder)), name, file)
            if source.path.suffix.lower() != ".shp":
                return _read(pyogrio, source, None)
            try:
                return _read(pyogrio, source, encoding)
            except (UnicodeDecodeError, pa.ArrowInvalid):  # Old shapefiles state no encoding.
                return _read(pyogrio, source, encoding or "cp1252")
        except (
            pyogrio.errors.DataSourceError,
            pyogrio.errors.DataLayerError,
            sqlite3.DatabaseError,
            zipfile.BadZipFile,
        ) as error:
            reason = str(error).partition("; It might help")[0].replace(f"{folder}/", "")
            raise ValueError(reason.rstrip(".") + ".") from error


@contextmanager
def _quiet_and_offline(pyogrio: Any) -> Iterator[None]:
    """Keep GDAL from fetching the schema that a file names, and from remarking on its form."""
    before = {name: pyogrio.get_gdal_config_option(name) for name in _OFFLINE}
    pyogrio.set_gdal_config_options(_OFFLINE)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured|.*non conformant file extension")
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _copied(file: StoragePath, folder: Path) -> list[Path]:
    """Copy a map into `folder` with all that belongs to it. An archive may hold several maps."""
    if file.is_folder():  # A geodatabase.
        (folder / file.name).mkdir()
        for part in file.children():
            (folder / file.name / part.name).write_bytes(part.read())
        return [folder / file.name]
    content = file.read(unzip=True)
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise ValueError("It has a password, so unpack it first.")
            archive.extractall(folder)
        return [folder / name for name in archived_maps(_names_in(folder))]
    name = Path(Path(file.name).stem if packing(file.name) else file.name)
    extension = _EXTENSIONS.get(appearance(file).what, name.suffix.lower())
    is_database = content.startswith(b"SQLite")
    if is_database:
        extension = ".gpkg" if b"gpkg_contents" in content else ".sqlite"
    path = folder / (name.stem + extension)
    path.write_bytes(content)
    if extension in _PARTS and file.parent is not None:
        for part in file.parent.children():
            own = Path(part.name.lower())
            if own.stem == name.stem.lower() and own.suffix in _PARTS[extension]:
                path.with_suffix(own.suffix).write_bytes(part.read())
    real = file.resolved()
    if is_database and real.parent is not None:
        for ending in _JOURNALS:
            if (journal := real.parent / (real.name + ending)).exists():
                Path(f"{path}{ending}").write_bytes(journal.read())
    return [path]


def _names_in(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def _make_ready(path: Path) -> None:
    """Check that a shapefile has its columns, and have SQLite apply any journal of a database."""
    if path.suffix.lower() == ".shp":
        beside = {part.name.lower() for part in path.parent.iterdir()}
        if f"{path.stem.lower()}.dbf" not in beside:
            raise ValueError(f"Its columns are in {path.stem}.dbf, which is not beside it.")
    if any(Path(f"{path}{ending}").exists() for ending in _JOURNALS):
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA wal_checkpoint")


def _chosen(pyogrio: Any, paths: list[Path], name: str | None, file: StoragePath) -> _Source:
    sources = []
    for path in paths:
        _make_ready(path)
        sources += [_Source(path, layer) for layer, kind in pyogrio.list_layers(path) if kind]
    layers = {source.layer: source for source in sources}
    if len(layers) < len(sources):  # Several maps of an archive have layers of one name.
        layers = {f"{s.path.parent.name}/{s.path.name}/{s.layer}": s for s in sources}
    if name is not None:
        if name not in layers:
            raise InputError("<<sheet>>: " + unknown("layer", name, layers))
        return layers[name]
    if not layers:
        raise InputError(f"{file.name} has no layer with shapes. Export its table as CSV.")
    filled = [
        layer
        for layer, source in layers.items()
        if len(layers) == 1 or len(pyogrio.read_bounds(*source, max_features=1)[0])
    ]
    if len(filled) != 1:
        raise InputError(
            f"{file.name} has the layers {filled or list(layers)}. Pick one with <<sheet>>."
        )
    return layers[filled[0]]


def _read(pyogrio: Any, source: _Source, encoding: str | None) -> Features:
    info = pyogrio.read_info(*source, encoding=encoding)
    key = info["fid_column"] if info["driver"] in _KEYED else None
    adds_key = bool(key) and key not in info["fields"]
    about, table = pyogrio.read_arrow(*source, encoding=encoding, return_fids=adds_key)
    table.validate(full=True)  # It finds text in another encoding.
    geometry = about["geometry_name"] or "wkb_geometry"
    try:
        shapes = shapely.from_wkb(np.array(table[geometry].to_pylist(), object))
    except (NotImplementedError, shapely.errors.GEOSException):
        # Shapely has no curves. This other reader of pyogrio's turns them into short segments.
        shapes = shapely.from_wkb(pyogrio.raw.read(*source, columns=[])[2], on_invalid="fix")
    unused = [geometry]
    if info["driver"] == "LIBKML":
        own = _KML_DEFAULTS.keys() & table.column_names
        unused += [name for name in own if set(table[name].to_pylist()) <= {_KML_DEFAULTS[name]}]
    return Features(table.drop_columns(unused), key or None, shapes, about["crs"])
