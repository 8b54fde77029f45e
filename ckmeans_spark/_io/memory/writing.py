"""Write every input row with its cluster from this process, and count what was written."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from ..._core.types import Floats, Ints
from ..table import Output
from ..text.formatting import csv_header, csv_lines, json_lines, text_bytes
from .batches import StoredBatches
from .spool import streamed

Batches = Iterable[pa.RecordBatch]

_ROW_GROUP_BYTES, _READ_BYTES = 32 << 20, 1 << 20
# Where Spark looks for the types of a Parquet file's columns, which tell vectors from structs.
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_NAMES = {
    "string": "string",
    "double": "double",
    "int32": "integer",
    "int64": "long",
    "date32[day]": "date",
}
_DOUBLES = {"type": "array", "elementType": "double", "containsNull": True}


@dataclass(frozen=True)
class Labeled:
    """What the model gives each of the rows that are `sound`, and its `merges` and `names`."""

    sound: np.ndarray
    clusters: Ints
    distances: Floats
    memberships: Floats | None
    merges: list[int] | None
    names: list[Any] | None

    def columns(self, part: slice, output: Output) -> dict[str, pa.Array]:
        """Return the added columns for a part of the sound rows."""
        clusters, cluster = self.clusters[part], output.cluster
        added = {
            cluster: pa.array(clusters, pa.int32()),
            output.distance: pa.array(self.distances[part], mask=clusters < 0),
        }
        memberships = None if self.memberships is None else self.memberships[part]
        if memberships is not None and output.format != "csv":
            starts = np.arange(len(memberships) + 1, dtype=np.int32) * memberships.shape[1]
            added[str(output.membership)] = pa.ListArray.from_arrays(starts, memberships.ravel())
        if self.merges:
            added[f"{cluster}_merged"] = pa.array([-1, *self.merges], pa.int32()).take(clusters + 1)
        if self.names:
            is_named = (clusters >= 0) & (clusters < len(self.names))
            added[f"{cluster}_name"] = self._names().take(pa.array(clusters, mask=~is_named))
        if memberships is not None and output.format == "csv":
            added |= {f"{output.membership}_{j}": pa.array(m) for j, m in enumerate(memberships.T)}
        return added

    def _names(self) -> pa.Array:
        names = pa.array(self.names)
        is_small = pa.types.is_integer(names.type) and pc.max(pc.abs(names)).as_py() < 2**31
        return names.cast(pa.int32()) if is_small else names


def write_rows(
    frame: StoredBatches, labeled: Labeled, output: Output, stage: Path, numeric: set[str]
) -> dict[int | None, int]:
    """Write the rows in their order, and return how many each cluster has in the file.

    The `numeric` columns hold nothing but numbers.
    """
    is_csv = output.format == "csv"
    path = stage / ("assignments.csv" if is_csv else f"assignments/part-00000.{output.format}")
    path.parent.mkdir(parents=True, exist_ok=True)
    batches = _labeled_batches(frame, labeled, output)
    first = next(batches)
    with path.open("wb") as file:
        longest = _write(file, chain([first], batches), first.schema, output, numeric)
    if not is_csv:
        path.with_name("_SUCCESS").touch()
    counts: Counter[int | None] = Counter()
    for clusters in _written_clusters(path, first.schema.names, output, longest):
        counts.update({row["values"]: row["counts"] for row in clusters.value_counts().to_pylist()})
    return counts


def _labeled_batches(
    frame: StoredBatches, labeled: Labeled, output: Output
) -> Iterator[pa.RecordBatch]:
    rows = sound_rows = 0
    for batch in frame.batches():
        sound = labeled.sound[rows : rows + len(batch)]
        part = slice(sound_rows, sound_rows + int(sound.sum()))
        indexes = pa.array(np.cumsum(sound) - 1, mask=~sound)  # A skipped row gets nulls.
        for name, column in labeled.columns(part, output).items():
            batch = batch.append_column(name, column.take(indexes))
        yield batch
        rows, sound_rows = rows + len(batch), part.stop


def _write(
    file: BinaryIO, batches: Batches, schema: pa.Schema, output: Output, numeric: set[str]
) -> int:
    """Write the batches. Return the bytes in the longest row, if the format is text."""
    if output.format == "csv":
        keeps = output.keep_formulas
        header = file.write(f"{csv_header(schema.names, keeps)}\n".encode())
        plain = {index for index, name in enumerate(schema.names) if name in numeric}
        longest = _write_lines(file, batches, lambda rows: csv_lines(rows.columns, keeps, plain))
        return max(header, longest)
    if output.format == "json":
        return _write_lines(file, batches, json_lines)
    if output.format == "parquet":
        with pq.ParquetWriter(file, schema.with_metadata(_spark_metadata(schema))) as writer:
            for group in _row_groups(batches):
                writer.write_table(group)
    else:
        from pyarrow import orc

        # Spark's timestamps are ORC's plain ones, and ORC has no type for a column of nulls.
        stand_ins = {pa.timestamp("us", "UTC"): pa.timestamp("us"), pa.null(): pa.int32()}
        stored = pa.schema((field.name, stand_ins.get(field.type, field.type)) for field in schema)
        with orc.ORCWriter(file, compression="snappy") as orc_writer:
            for group in _row_groups(batches):
                orc_writer.write(group.cast(stored))
    return 0


def _write_lines(
    file: BinaryIO, batches: Batches, as_lines: Callable[[pa.RecordBatch], pa.Array]
) -> int:
    def ended(batch: pa.RecordBatch) -> pa.Array:
        return pc.binary_join_element_wise(as_lines(batch), "", "\n")

    longest = 0
    for lines in streamed(ended, batches):
        file.write(text_bytes(lines)[0].data)
        longest = max(longest, pc.max(pc.binary_length(lines)).as_py())
    return longest


def _row_groups(batches: Batches) -> Iterator[pa.Table]:
    waiting, size = [], 0
    for batch in batches:
        waiting.append(batch)
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.Table.from_batches(waiting)
            waiting, size = [], 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def _spark_metadata(schema: pa.Schema) -> dict[bytes, str]:
    """Return the schema that Spark stored with an input of vectors, with the added columns."""
    stored = json.loads((schema.metadata or {}).get(_SPARK_SCHEMA, "{}")).get("fields", [])
    known = {field["name"]: field for field in stored}
    if '"udt"' not in json.dumps(stored):
        return {}
    fields = []
    for field in schema:
        name = _SPARK_NAMES.get(str(field.type), str(field.type))
        kind = _DOUBLES if field.type == pa.list_(pa.float64()) else name
        if field.name not in known and kind not in (_DOUBLES, *_SPARK_NAMES.values()):
            return {}  # Spark then reads the types from the file itself.
        added = {"name": field.name, "type": kind, "metadata": {}}
        fields.append(known.get(field.name, added) | {"nullable": True})
    return {_SPARK_SCHEMA: json.dumps({"type": "struct", "fields": fields})}


def _written_clusters(
    path: Path, names: list[str], output: Output, longest: int
) -> Iterator[pa.Array]:
    cluster = output.cluster
    if output.format == "csv":
        numbered = [f"c{index}" for index in range(len(names))]
        wanted = numbered[names.index(cluster)]
        block = max(_READ_BYTES, longest + 1)  # It must hold a whole row.
        reading = csv.ReadOptions(
            use_threads=False, block_size=block, column_names=numbered, skip_rows_after_names=1
        )
        converting = csv.ConvertOptions(include_columns=[wanted], column_types={wanted: pa.int32()})
        parsing = csv.ParseOptions(newlines_in_values=True)
        with csv.open_csv(path, reading, parsing, converting) as reader:
            yield from (batch.column(0) for batch in reader)
    elif output.format == "json":
        with path.open("rb") as file:
            yield pa.array((json.loads(line)[cluster] for line in file), pa.int32())
    elif output.format == "parquet":
        with pq.ParquetFile(path) as file:
            yield file.read([cluster])[cluster]
    else:
        from pyarrow import orc

        yield orc.ORCFile(str(path)).read([names.index(cluster)]).column(0)
