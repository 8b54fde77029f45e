"""Read a map file in this process: GeoJSON, GeoParquet, and through GDAL the other formats."""

import json
import tempfile
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from ..._core.errors import InputError, SetupError, gist, unknown
from .places import Place
from .text import as_text

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The names of plain longitudes and latitudes, which need no library to convert them.
_DEGREES = ("CRS84", ":4326")


@dataclass(frozen=True)
class Layer:
    """The features of a file: their properties as text, their shapes, and the stated `crs`."""

    columns: dict[str, list[str | None]]
    shapes: np.ndarray
    crs: Any = None
    ids: list[str | None] | None = None

    def in_degrees(self, shapes: np.ndarray) -> np.ndarray:
        """Convert shapes of this layer to longitudes and latitudes of WGS 84."""
        if self.crs is None or str(self.crs).endswith(_DEGREES):
            return shapes
        pyproj = _optional("pyproj", "Converting its coordinates")
        try:
            converter = pyproj.Transformer.from_crs(self.crs, "OGC:CRS84", always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"The file's coordinate system cannot be converted: {gist(error)} Export it in "
                "WGS 84."
            ) from error
        return np.asarray(shapely.transform(shapes, converter.transform, interleaved=False))


def read_layer(file: Place, format: str, name: str | None, encoding: str | None) -> Layer:
    """Read the only layer, or the one with this `name`. Only a shapefile has an `encoding`."""
    if format in ("json", "geojson"):
        return _geojson(file)
    if format == "parquet" or file.read(4) == b"PAR1":
        return _geoparquet(file)
    if not file.name.lower().endswith(".shp"):
        return _by_gdal(file, name, None)
    try:
        return _by_gdal(file, name, encoding)
    except UnicodeDecodeError:  # Old shapefiles state none. As for a CSV, take Windows-1252.
        return _by_gdal(file, name, encoding or "cp1252")


def _optional(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise SetupError(
            f"{purpose} needs {module}. Run `pip install 'ckmeans-spark[geo]'`."
        ) from error


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def _geojson(file: Place) -> Layer:
    content = json.loads(file.read(unzip=True))
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise ValueError("It is no FeatureCollection with a list of features.")
    properties = [feature.get("properties") or {} for feature in features]
    if not all(isinstance(own, dict) for own in [*properties, content.get("crs") or {}]):
        raise ValueError("Its features' properties, and any crs, must be objects.")
    names = dict.fromkeys(name for own in properties for name in own)
    texts = np.array([_text(feature.get("geometry")) for feature in features], object)
    shapes = shapely.from_geojson(texts, on_invalid="ignore")
    for at in np.flatnonzero(shapely.is_missing(shapes) & texts.astype(bool))[:1]:
        raise ValueError(f"The geometry of feature {at + 1} is not valid GeoJSON.")
    return Layer(
        {name: [_text(own.get(name)) for own in properties] for name in names},
        shapes,
        ((content.get("crs") or {}).get("properties") or {}).get("name"),
        [_text(feature.get("id")) for feature in features],
    )


def _from_arrow(table: pa.Table, geometry: str, crs: Any) -> Layer:
    others = [name for name in table.column_names if name != geometry]
    columns = {name: as_text(table[name].combine_chunks()).to_pylist() for name in others}
    return Layer(columns, shapely.from_wkb(np.array(table[geometry].to_pylist(), object)), crs)


def _geoparquet(file: Place) -> Layer:
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(file.read())).read()
    about = json.loads((table.schema.metadata or {}).get(b"geo", "null"))
    if about is None:
        raise ValueError("It is Parquet, but has no GeoParquet metadata.")
    column = about["columns"][about["primary_column"]]
    if column["encoding"] != "WKB":
        raise ValueError(f"Its geometry is stored as {column['encoding']}. Write it as WKB.")
    crs = column.get("crs")
    if isinstance(crs, dict):
        code = crs.get("id")
        crs = f"{code['authority']}:{code['code']}" if code else json.dumps(crs)
    return _from_arrow(table, about["primary_column"], crs)


def _by_gdal(file: Place, name: str | None, encoding: str | None) -> Layer:
    pyogrio = _optional("pyogrio", f"Reading {file.name}")
    stem, parts = Path(file.name).stem, [file]
    if file.name.lower().endswith(".shp") and file.parent is not None:
        beside = (part for part in file.parent.children() if Path(part.name).stem == stem)
        parts = [part for part in beside if part.name.lower().endswith(_SHAPEFILE_PARTS)]
        if not any(part.name.lower().endswith(".dbf") for part in parts):
            raise ValueError(f"Its columns are in {stem}.dbf, which is not beside it.")
    with tempfile.TemporaryDirectory() as folder:  # GDAL does not reach all that an engine does.
        for part in parts:
            Path(folder, "map" + Path(part.name).suffix.lower()).write_bytes(part.read())
        path = Path(folder, "map" + Path(file.name).suffix.lower())
        try:
            layers = [layer for layer, kind in pyogrio.list_layers(path) if kind]
            layer = _chosen(layers, name, file)
            about, table = pyogrio.read_arrow(path, layer=layer, encoding=encoding)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise ValueError(str(error).replace(str(path), file.name)) from error
    return _from_arrow(table, about["geometry_name"] or "wkb_geometry", about["crs"])


def _chosen(layers: list[str], name: str | None, file: Place) -> str:
    if name is not None and name not in layers:
        raise InputError("<<sheet>>: " + unknown("layer", name, layers))
    if name is None and len(layers) != 1:
        raise InputError(f"{file.name} has the layers {layers}. Pick one with <<sheet>>.")
    return name or layers[0]
