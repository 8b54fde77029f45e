"""Byte strings survive being cut into pieces, however Spark then batches those."""

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from ckmeans_spark._backends.spark.records import STATISTICS_MARK, payloads, record

_LENGTHS = st.lists(st.sampled_from([1, 799, 800, 801, 1600, 5000]), min_size=1, max_size=6)


@given(_LENGTHS, st.integers(1, 12), st.booleans(), st.booleans())
def test_pieces_join_again_in_batches_of_any_size(lengths, batch_rows, in_pieces, large):
    strings = [bytes((n + i) % 31 for i in range(length)) for n, length in enumerate(lengths)]
    table = pa.Table.from_batches([record(string, in_pieces) for string in strings])
    if large:  # As under spark.sql.execution.arrow.useLargeVarTypes.
        table = table.set_column(2, "payload", table["payload"].cast(pa.large_binary()))
    batches = table.combine_chunks().to_batches(batch_rows)
    assert list(payloads([batches[0][:0], *batches])) == strings


def test_statistics_are_never_cut():
    assert len(record(bytes(5000), in_pieces=True)) > 1
    assert len(record(bytes(5000) + STATISTICS_MARK, in_pieces=True)) == 1
