"""Detection from the start of a file, which needs no Spark."""

import pytest

from ckmeans_spark._cli.tables.dialect import find_dialect
from ckmeans_spark._cli.tables.layout import find_decimals, find_layout


def detect(text):
    dialect = find_dialect(text, "utf-8", None, None)
    rows = dialect.rows(text)
    layout = find_layout(rows, None, None, "in.csv")
    decimals = find_decimals(layout.names, rows[layout.skipped :], dialect.separator, None)
    return dialect.separator, layout.titles, layout.names, "".join(decimals.marks.values())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5;2,5\n3,5;4,25\n", (";", 0, ("column_1", "column_2"), ",,")),
        ("1,5\n3,5\n", (",", 0, ("column_1", "column_2"), "..")),
        ("x\n1,5\n3,25\n", ("\t", 0, ("x",), ",")),
        ("Title\nx\n1.5\n3\n4\n", ("\t", 1, ("x",), ".")),
        ("a b\n1  2.5\n3  4\n", (" ", 0, ("a", "b"), "..")),
        ('a, b\n"x, y", 2\n"z", 4\n', (",", 0, ("a", "b"), "..")),
        ("a,b\n'x, y',2\n'z',4\n", (",", 0, ("a", "b"), "..")),
        ("a,b\nx;y,2\nz;w,4\n", (",", 0, ("a", "b"), "..")),
        (",a,A\n0,1.5,2\n1,3.5,4\n", (",", 0, ("column_1", "a", "A_2"), "...")),
        ("# made by, a tool\nx,y,z\n1,2,3\n4,5,6\n", (",", 1, ("x", "y", "z"), "...")),
        ("town,2021,2022\nA,1.5,2\nB,3,4\n", (",", 0, ("town", "2021", "2022"), "...")),
        ("1,?,3\n4,5,6\n7,8,9\n", (",", 0, ("column_1", "column_2", "column_3"), "...")),
        ("a;b\n1.234;0,5\n12;7\n", (";", 0, ("a", "b"), ",,")),
    ],
)
def test_detection(text, expected):
    assert detect(text) == expected


def test_numbered_names_are_ambiguous():
    with pytest.raises(ValueError, match="could be column names or data"):
        detect("0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n")
