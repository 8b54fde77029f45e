"""The parser gives the rows that were written, however the bytes are cut."""

import csv
import io
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmeans_spark._io.csv import cells
from ckmeans_spark._io.csv.dialect import Dialect
from ckmeans_spark._io.csv.parsing import NOTE, CsvPlan, parse
from ckmeans_spark._io.profile import profile_batch, summed
from ckmeans_spark._io.text.layout import is_blank
from ckmeans_spark._io.text.numbers import as_numbers


def parsed(content, size=1000, encoding="utf-8", escape='"', padded=False, **more):
    dialect, columns = Dialect(encoding, ",", '"', escape, padded), {"a": 0, "b": 1, "c": 2}
    plan = CsvPlan(dialect, "\n", 3, columns, 0, None, frozenset(), **more)
    chunks = (content[at : at + size] for at in range(0, len(content), size))
    with patch.object(cells, "CHUNK", size):
        table = pa.Table.from_batches(parse(chunks, plan, at_start=True), plan.schema)
    return [[cell or "" for cell in row.values()] for row in table.drop_columns(NOTE).to_pylist()]


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.text('a1é ,"\n\\', max_size=5), max_size=3), max_size=12),
    st.integers(1, 60),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_ragged_and_quoted_rows_keep_their_cells_and_order(rows, size, encoding, line_end):
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(rows)
    expected = [[*row, "", ""][:3] for row in rows if not is_blank(row)]
    assert parsed(text.getvalue().encode(encoding), size, encoding) == expected


@pytest.mark.parametrize(
    ("text", "how", "expected"),
    [
        ('1, "a, b",  2\n', {"padded": True}, [["1", "a, b", "2"]]),
        (r'"a \"b\"",c\d,"e\\"', {"escape": "\\"}, [['a "b"', r"c\d", "e\\"]]),
        ('"Best" shop,5" pipe,1\n', {}, [['"Best" shop', '5" pipe', "1"]]),
        ('1,"a\n2,b\n', {"one_row_a_line": True}, [["1", "a", ""], ["2", "b", ""]]),
        ('1,2,3\n\ufeff"4",5,6\x1a', {}, [["1", "2", "3"], ["4", "5", "6"]]),
    ],
)
def test_quoting_beyond_the_standard(text, how, expected):
    assert parsed(text.encode(), **how) == expected


def test_plain_and_written_numbers_agree():
    plain = ["1", "-2.5", "+3", "1e+3", ".5", "5.", "007", "nan", "inf", "1e999", None]
    expected = [1, -2.5, 3, 1000, 0.5, 5, 7, *[float("nan")] * 4]
    assert as_numbers(pa.array(plain), ".") == pytest.approx(expected, nan_ok=True)
    written = as_numbers(pa.array([*plain, "(1,234.5)", " 5- ", "\u22121 000"]), ".")
    assert written == pytest.approx([*expected, -1234.5, -5, -1000], nan_ok=True)


def test_profiles_of_parts_add_up_to_that_of_the_whole():
    batch = pa.record_batch({"x": ["1", "07", "?", "$5", "2.5", None, "-9", "word"]})
    parts = [profile_batch(batch.slice(at, 2), {"x": "."}) for at in range(0, 8, 2)]
    rows, found = summed(parts, ["x"])
    x = found["x"]
    assert (rows, x.filled, x.numbers, x.whole, x.with_unit) == (8, 6, 4, 3, 1)
    assert (x.low, x.high, x.mean, x.variance) == pytest.approx((-9, 7, 0.375, 34.171875))
