"""What a file's name says of its format."""

import re

MAP_FORMATS = ("geojson", "geo")
_PACKED = re.compile(r"\.(gz|bz2|zst|snappy|lz4|deflate)$")
# Every kind of workbook goes by the name of the commonest.
_FORMATS = {
    **dict.fromkeys(("csv", "tsv"), "csv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "xlsx"),
    **dict.fromkeys(("geojson", "geojsonl", "geojsons"), "geojson"),
    **dict.fromkeys(("gpkg", "shp", "fgb", "geoparquet", "topojson"), "geo"),
    **dict.fromkeys(("kml", "kmz", "gml", "gpx", "mif"), "geo"),
    "npy": "npy",
    "parquet": "parquet",
    "orc": "orc",
}


def packing(name: str) -> str | None:
    """Return the extension that says how a file is packed, if it has one."""
    found = _PACKED.search(name.lower())
    return found[1] if found else None


def format_by_name(name: str) -> str | None:
    return _FORMATS.get(_PACKED.sub("", name.lower()).rpartition(".")[2])
