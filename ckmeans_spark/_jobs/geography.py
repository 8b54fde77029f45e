"""What a job takes from a map file, and the neighbors that make its clusters connected."""

import logging
from dataclasses import replace

from .._clustering.backend import Table
from .._constraints.contiguity import MAX_UNITS, Contiguity, Pairs, check_units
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

log = logging.getLogger(__name__)

_MAX_PAIRS = 20 * MAX_UNITS  # A map's units have 6 neighbors on average.
_SOURCE = "<<neighbors>>"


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
    is_connected = params.get("contiguous", earlier and earlier.settings.get("contiguous"))
    if is_connected and id_col and (job.neighbors or table.shapes.drawn is not None):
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
    """Give contiguity the neighbors of the job's file of pairs, or those of its shapes."""
    rule = options.constraint(Contiguity)
    if rule is None or options.assign_mode != "bounded" or (rule.has_lists and not job.neighbors):
        return options
    if rule.has_lists:
        raise InputError("<<neighbors>> and <<neighborsCol>> both give the neighbors. Drop one.")
    shapes, id_col = source.shapes, options.value("idCol")

    def between(pairs: Pairs, name: str, doubtful: Pairs = ()) -> Contiguity:
        assert rule is not None
        if job.on_invalid == "skip":  # A skipped row's pairs go with it.
            pairs, doubtful = (), [*pairs, *doubtful]
        return rule.between(table, pairs, name, doubtful)

    if job.neighbors is not None:
        if id_col is None:
            raise InputError("<<neighbors>> needs <<idCol>>, by which it names the rows. Give it.")
        header, *listed = _listed_pairs(engine, job)
        rule = between(listed, _SOURCE, [header])  # A file may have no header.
    elif shapes is not None and shapes.drawn is not None:
        check_units(len(shapes.drawn))
        ids = shapes.ids(source.find(id_col, "idCol"))
        pairs = [(ids[one] or "", ids[other] or "") for one, other in shapes.touching()]
        log.info("Neighbors: the %s pairs of shapes that touch.", f"{len(pairs):,}")
        rule = between(pairs, "The map")
    elif id_col is not None:
        raise InputError(
            "The model's clusters are connected by neighbors that were given to it. Give "
            "<<neighbors>> again, or --no-contiguous."
        )
    elif shapes is not None and not {*shapes.coordinates} <= {
        *(job.features or shapes.coordinates)
    }:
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
    rules = (rule if isinstance(each, Contiguity) else each for each in options.constraints)
    return replace(options, constraints=tuple(rules))


def _listed_pairs(engine: Engine, job: Job) -> list[tuple[str, str]]:
    """Return the names of the file's two columns, and then its pairs."""
    assert job.neighbors is not None
    rows = read_table(engine, job.neighbors, None, Hints()).frame.head(_MAX_PAIRS + 1)
    if rows.num_columns != 2:
        raise InputError(
            f"{_SOURCE} needs two columns of ids, but has {rows.column_names[:8]}. Keep two."
        )
    if len(rows) > _MAX_PAIRS:
        raise InputError(f"{_SOURCE} may list at most {_MAX_PAIRS:,} pairs. Merge small units.")
    one, other = (
        [id and id.strip(" ") for id in as_text(own).to_pylist()]
        for own in (column.combine_chunks() for column in rows.columns)
    )
    first, second = rows.column_names
    return [(first, second), *((a, b) for a, b in zip(one, other, strict=True) if a and b)]
