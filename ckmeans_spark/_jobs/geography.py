"""What a job takes from a map file, and the neighbors that make its clusters connected."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._clustering.backend import Table
from .._constraints.contiguity import MAX_UNITS, Contiguity, Pairs, check_units
from .._constraints.geometry import shortest_bridges
from .._core.errors import InputError
from .._io.csv.sniffing import Hints
from .._io.engine import Engine
from .._io.features.axes import coordinate_pairs
from .._io.formats.maps.shape_columns import unread_shapes
from .._io.formats.reading import read_table
from .._io.table import InputTable
from .._io.text.formatting import as_text
from .._model.model import Model
from .._settings.options import Options
from .job import Job

if TYPE_CHECKING:
    from .._io.shapes import Shapes

log = logging.getLogger(__name__)

_MAX_PAIRS = 20 * MAX_UNITS  # A map's units have 6 neighbors on average.


def with_map_defaults(job: Job, table: InputTable, earlier: Model | None) -> Job:
    """Unless the job says otherwise, a map's rows are clustered by their places."""
    if table.shapes is None:
        return job
    params, id_col = dict(job.params), job.id_col or table.shapes.id_col
    if table.shapes.is_planar:
        _check_plane(job, table, earlier)
    if earlier is None and job.features is None and "featuresCol" not in params:
        job = replace(job, features=list(table.shapes.coordinates))
        if params.get("scale", "none") == "none" and not table.shapes.is_planar:
            params.setdefault("distanceMeasure", "haversine")
    settings = {**(earlier.settings if earlier else {}), **params}
    if settings.get("territories") and table.shapes.are_polygons and id_col:
        # Polygons are too coarse for the cells of their centroids to be sure of being one piece.
        if "contiguous" not in settings:
            params["contiguous"] = settings["contiguous"] = True
        if settings["contiguous"] and job.bridges is None:
            params["bridges"] = "auto"
    has_pairs = job.neighbors or job.bridges or table.shapes.drawn is not None
    if settings.get("contiguous") and id_col and has_pairs:
        params["idCol"] = id_col
    return replace(job, params=params, id_col=id_col)


def _check_plane(job: Job, table: InputTable, earlier: Model | None) -> None:
    """Raise if the job needs a latitude and a longitude, which a map on a plane does not give."""
    settings = {**(earlier.settings if earlier else {}), **job.params}
    features = job.features or (earlier and earlier.features)
    if features:
        lacks_degrees = bool(coordinate_pairs([f for f in features if f not in table.columns]))
        lacks_degrees &= not coordinate_pairs(table.columns)
    else:
        lacks_degrees = settings.get("distanceMeasure") == "haversine"
    if lacks_degrees:
        raise InputError(
            f"The job needs latitudes and longitudes, but {job.source_name} does not say where on "
            "the globe it lies. State its system, as in <<crs>> EPSG:25832."
        )


def with_neighbors(
    engine: Engine, job: Job, source: InputTable, table: Table, options: Options
) -> Options:
    """Give contiguity the job's tables of neighbors and bridges, or the neighbors of its shapes."""
    rule = options.constraint(Contiguity)
    if rule is None or options.assign_mode != "bounded":
        return options
    id_col, skips = options.value("idCol"), job.on_invalid == "skip"
    for option in job.side_tables.keys() - {"sites"}:
        if id_col is None:
            raise InputError(f"<<{option}>> needs <<idCol>>, by which it names the rows. Give it.")
    if rule.has_lists and job.neighbors is not None:
        raise InputError("<<neighbors>> and <<neighborsCol>> both give the neighbors. Drop one.")
    shapes, bridges = source.shapes, None
    if job.neighbors is not None:
        rule = rule.between(table, _listed_pairs(engine, job, "neighbors"))
    elif shapes is not None and shapes.drawn is not None and not rule.has_lists:
        touching, bridges = _pairs_of_shapes(shapes, source.find(id_col, "idCol"), rule)
        log.info("Neighbors: the %s pairs of shapes that touch.", f"{len(touching):,}")
        rule = rule.between(table, Pairs.of("The map", touching, skips))
    elif not rule.has_lists:
        _explain_delaunay(job, source, id_col)
    if job.bridges is not None:
        rule = rule.bridged(table, _listed_pairs(engine, job, "bridges"))
    elif bridges:
        rule = rule.bridged(table, Pairs.of("The map", bridges, skips))
    rules = (rule if isinstance(each, Contiguity) else each for each in options.constraints)
    return replace(options, constraints=tuple(rules))


def _pairs_of_shapes(
    shapes: "Shapes", id_col: str, rule: Contiguity
) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Return the ids of the shapes that touch, and of the bridges that the rule is to find.

    Those are the shortest on the map, whatever the features are.
    """
    ids = [id or "" for id in shapes.ids(id_col)]
    check_units(len(ids))
    touching, bridges = np.array(shapes.touching(), np.int64).reshape(-1, 2), []
    if rule.joins_islands and np.isfinite(middles := shapes.middles()).all():
        bridges = shortest_bridges(middles, touching).tolist()
    return [(ids[a], ids[b]) for a, b in touching.tolist()], [(ids[a], ids[b]) for a, b in bridges]


def _explain_delaunay(job: Job, source: InputTable, id_col: str | None) -> None:
    """Say that the neighbors are those of the features' triangulation, or refuse those."""
    shapes = source.shapes
    if id_col is not None and job.bridges is None:
        raise InputError(
            "The model's clusters are connected by pairs that were given to it. Give "
            "<<neighbors>> or <<bridges>> again, or --no-contiguous."
        )
    if shapes is not None and not {*shapes.coordinates} <= {*(job.features or shapes.coordinates)}:
        log.warning(
            "Neighbors: the rows with similar features, which need not lie side by side on the "
            "map. For that, give --neighbors, or leave out --features."
        )
    elif unread := unread_shapes(source):
        log.warning(
            "Neighbors: those of the Delaunay triangulation, as the shapes in %r are not read. To "
            "use those, store them as WKT, or in one Parquet file as WKB.",
            unread[0],
        )
    else:
        log.info("Neighbors: those of the Delaunay triangulation, as none are given.")


def _listed_pairs(engine: Engine, job: Job, option: str) -> Pairs:
    """Read the table of pairs that an `option` names."""
    source = f"<<{option}>>"
    rows = read_table(engine, job.side_tables[option], None, Hints()).frame.head(_MAX_PAIRS + 1)
    if rows.num_columns != 2:
        raise InputError(
            f"{source} needs two columns of ids, but has {rows.column_names[:8]}. Keep two."
        )
    if len(rows) > _MAX_PAIRS:
        raise InputError(f"{source} may list at most {_MAX_PAIRS:,} pairs. Merge small units.")
    one, other = (
        [id and id.strip(" ") for id in as_text(own).to_pylist()]
        for own in (column.combine_chunks() for column in rows.columns)
    )
    first, second = rows.column_names
    listed = [(a, b) for a, b in zip(one, other, strict=True) if a and b]
    pairs = Pairs.of(source, listed, job.on_invalid == "skip")
    return pairs._replace(doubtful=[*pairs.doubtful, (first, second)])  # It may have no header.
