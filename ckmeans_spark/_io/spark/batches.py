"""The functions that bring the shared cleaning to Spark's Arrow batches. Runs on executors."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.types import Floats
from ..csv.parsing import CsvPlan, parse
from ..profile import Profiled, profile_batch, summed
from ..text.formatting import as_label, csv_lines, text_bytes
from ..text.numbers import as_numbers
from ..text.vectors import as_vectors

Batches = Iterable[pa.RecordBatch]


def parsed_batches(batches: Batches, plan: CsvPlan, whole_files: bool) -> Iterator[pa.RecordBatch]:
    """Parse raw lines, which come with their file and the offset of their split.

    Each row gets those two as well, and its number in the split.
    """
    for (file, offset), runs in groupby(
        _runs(batches, plan.line_end, whole_files), key=lambda run: run[0]
    ):
        done = 0
        for rows in parse((content for _, content in runs), plan, at_start=offset == 0):
            count = len(rows)
            origin = [pa.repeat(file, count), np.full(count, offset), done + np.arange(count)]
            columns = [*rows.columns, *origin]
            yield pa.record_batch(columns, [f"c{index}" for index in range(len(columns))])
            done += count


def _runs(
    batches: Batches, line_end: str, whole_files: bool
) -> Iterator[tuple[tuple[str, int], bytes]]:
    """Put the line ends back, and yield the bytes of each batch's part of each split."""
    for batch in filter(len, batches):
        lines, files, offsets = batch.columns
        same = pc.and_(pc.equal(files[1:], files[:-1]), pc.equal(offsets[1:], offsets[:-1]))
        starts = [0, *(np.flatnonzero(~same.to_numpy(zero_copy_only=False)) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(batch)], strict=True):
            run = lines[start:end].cast(pa.binary())
            if whole_files:  # Such a "line" still has its own end.
                yield (files[start].as_py(), 0), run[0].as_py()
                continue
            ended = pc.binary_join_element_wise(run, b"", line_end.encode())
            yield (files[start].as_py(), offsets[start].as_py()), text_bytes(ended)[0].tobytes()


def profiled_batches(batches: Batches, marks: Mapping[str, str]) -> Iterator[pa.RecordBatch]:
    """Yield the pickled profiles of one partition, whose columns are those of `marks`."""
    each = (profile_batch(batch.rename_columns(list(marks)), marks) for batch in batches)
    yield _pickled(summed(each, marks))


def summed_profiles(batches: Batches, names: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """Yield the sum of the results of `profiled_batches`, in their form."""
    each = (pickle.loads(cell) for batch in batches for cell in batch["profiles"].to_pylist())
    yield _pickled(summed(each, names))


def _pickled(profiles: Profiled) -> pa.RecordBatch:
    return pa.record_batch([pa.array([pickle.dumps(profiles)])], ["profiles"])


def number_lists(columns: list[pa.Array], marks: Sequence[str]) -> pa.Array:
    """Return a list of the numbers in each row's cells, with null for a bad cell."""
    numbers = [as_numbers(column, mark) for column, mark in zip(columns, marks, strict=True)]
    values = np.column_stack(numbers).ravel()
    starts = np.arange(0, len(values) + 1, len(columns), dtype=np.int32)
    return pa.ListArray.from_arrays(starts, pa.array(values, mask=np.isnan(values)))


def vectors(columns: list[pa.Array]) -> pa.Array:
    return as_vectors(columns[0].cast(pa.string()))


def labels(columns: list[pa.Array]) -> pa.Array:
    return as_label(columns[0])


def tested(columns: list[pa.Array], test: Callable[[Floats], np.ndarray]) -> np.ndarray:
    """Test lists of features, some of which may hold a null."""
    values = columns[0].flatten().cast(pa.float64()).to_numpy(zero_copy_only=False)
    return test(values.reshape(len(columns[0]), -1))


def csv_batches(batches: Batches, header: str, keep_formulas: bool) -> Iterator[pa.RecordBatch]:
    yield pa.record_batch([pa.array([header])], ["line"])
    for batch in filter(len, batches):
        yield pa.record_batch([csv_lines(batch.columns, keep_formulas)], ["line"])
