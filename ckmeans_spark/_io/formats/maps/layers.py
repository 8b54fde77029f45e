"""Read the features of a map in this process: GeoJSON, GeoParquet, shapes as text, or by GDAL."""

import json
import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from ...._core.errors import InputError
from ...._paths.base import StoragePath
from ...text.formatting import as_text
from .gdal import read_features
from .shape_columns import ShapeColumn

log = logging.getLogger(__name__)

_SRID = re.compile(r"(?i)^\s*srid=(\d+);")  # PostGIS writes this before WKT.


@dataclass(frozen=True)
class Layer:
    """The features of a file: their properties as text, their shapes, and the stated `crs`."""

    columns: dict[str, list[str | None]]
    shapes: np.ndarray
    crs: str | None = None
    ids: list[str | None] | None = None
    has_shapes_as_text: bool = False


def read_layer(file: StoragePath, format: str, name: str | None, encoding: str | None) -> Layer:
    """Read the only layer, or the one with this `name`. Only a shapefile has an `encoding`."""
    if format == "geojson" and (layer := _geojson(file)) is not None:
        return layer
    if not file.is_folder() and file.read(4) == b"PAR1":
        return _geoparquet(file)
    found = read_features(file, name, encoding)
    columns = _as_texts(found.columns)
    return Layer(columns, found.shapes, found.crs, columns[found.key] if found.key else None)


def layer_in_text(rows: pa.Table, column: ShapeColumn, source: str) -> Layer:
    """Return the rows of a table as features. A cell that is no shape counts as an empty one."""
    columns = _as_texts(rows)
    cells = [(cell or "").strip() or None for cell in columns[column.name]]
    try:
        shapes, codes = _parsed(cells, column.form)
    except NotImplementedError as error:
        raise InputError(
            f"Column {column.name!r} of {source} has curves, which are not read from text. Export "
            "it as a GeoPackage, or with straight segments."
        ) from error
    bad = [at for at in np.flatnonzero(shapely.is_missing(shapes)) if cells[at]]
    if bad:
        log.warning(
            "Cells of %r that are not valid %s, and so give no place: %s, such as that of row %d. "
            "A spreadsheet may have cut them short.",
            column.name,
            column.form,
            f"{len(bad):,}",
            bad[0] + 1,
        )
    if len(codes) > 1:
        raise InputError(
            f"Column {column.name!r} of {source} mixes the coordinate systems {sorted(codes)}, but "
            "a map has one. Convert its shapes to the same."
        )
    crs = f"EPSG:{codes.pop()}" if codes else None
    return Layer(columns, shapes, crs, has_shapes_as_text=True)


def _parsed(cells: list[str | None], form: str) -> tuple[np.ndarray, set[int]]:
    """Return the shapes in some cells, and the EPSG codes that those state."""
    if form == "GeoJSON":
        return shapely.from_geojson(np.array(cells, object), on_invalid="ignore"), set()
    if form == "WKB":
        digits = [cell and cell.removeprefix("\\x").removeprefix("0x") for cell in cells]
        shapes = shapely.from_wkb(np.array(digits, object), on_invalid="ignore")
        return shapes, set(shapely.get_srid(shapes).tolist()) - {0, -1}
    codes = {int(found[1]) for cell in cells if cell and (found := _SRID.match(cell))}
    texts = np.array([cell and _SRID.sub("", cell) for cell in cells], object)
    return shapely.from_wkt(texts, on_invalid="ignore"), codes - {0}


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def _geojson(file: StoragePath) -> Layer | None:
    """Read a FeatureCollection, which needs no GDAL. Return None for any other JSON."""
    try:
        content = json.loads(file.read(unzip=True).lstrip(b"\x1e"))
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":  # It has a feature on each line.
            return None
        raise
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list) or "geometryType" in content:  # The latter is Esri's.
        return None
    if not all(isinstance(one, dict) for one in features):
        raise ValueError("It is no FeatureCollection with a list of features.")
    properties = [feature.get("properties") or {} for feature in features]
    if not all(isinstance(own, dict) for own in [*properties, content.get("crs") or {}]):
        raise ValueError("Its features' properties, and any crs, must be objects.")
    names = dict.fromkeys(name for own in properties for name in own)
    texts = np.array([_text(feature.get("geometry")) for feature in features], object)
    shapes = shapely.from_geojson(texts, on_invalid="ignore")
    bad = np.flatnonzero(shapely.is_missing(shapes) & texts.astype(bool))
    if len(bad):
        raise ValueError(f"The geometry of feature {bad[0] + 1} is not valid GeoJSON.")
    return Layer(
        {name: [_text(own.get(name)) for own in properties] for name in names},
        shapes,
        ((content.get("crs") or {}).get("properties") or {}).get("name"),
        [_text(feature.get("id")) for feature in features],
    )


def _as_texts(table: pa.Table) -> dict[str, list[str | None]]:
    return {name: as_text(table[name].combine_chunks()).to_pylist() for name in table.column_names}


def _geoparquet(file: StoragePath) -> Layer:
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
    shapes = shapely.from_wkb(np.array(table[about["primary_column"]].to_pylist(), object))
    return Layer(_as_texts(table.drop_columns([about["primary_column"]])), shapes, crs)
