"""Detection from the start of a file, which needs no Spark."""

from itertools import permutations, product

import pytest

from ckmeans_spark._io.csv.dialect import find_dialect
from ckmeans_spark._io.text.layout import find_decimals, find_layout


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
        ("Sales, May\n" + "A;1,5\nB;2,5\n" * 5, (";", 1, ("column_1", "column_2"), ",,")),
        ("Sales,May\na;b\nA;1,5\nB;2,5\n", (";", 1, ("a", "b"), ",,")),
        ("Doe, Jo;1,5\nRoe, Al;2,5\n", (";", 0, ("column_1", "column_2"), ",,")),
        (
            "A,5,1;2\nB,6,1;2;3\nC,7,4;5;6;7\n",
            (",", 0, ("column_1", "column_2", "column_3"), "..."),
        ),
        (",text\n7,a\n3,b\n", (",", 0, ("column_1", "text"), "..")),
        (",text,\n7,a,\n3,b,\n", (",", 0, ("column_1", "text"), "..")),
        ('v,\n"[1, 2]",7\n"[3, 4]",3\n', (",", 0, ("v", "column_2"), "..")),
        ("v\n[1, 2, 3]\n[4, 5, 6]\n", ("\t", 0, ("v",), ".")),
        ("a,b,c,d\n" + "P,5,1;2;3,x\nQ,6,1;2;3\nR,7,1;2;3\n", (",", 0, tuple("abcd"), "....")),
        ("wkt\nPOINT Z (1 2 3)\nPOINT Z (4 5 6)\n", ("\t", 0, ("wkt",), ".")),
        (",0,1\n0,0.5,1.5\n1,2.5,3.5\n", (",", 0, ("column_1", "0", "1"), "...")),
        ("0,1,2,3,4\n.1,.2,.3,.4,.5\n", (",", 0, tuple("01234"), ".....")),
    ],
)
def test_detection(text, expected):
    assert detect(text) == expected


def test_numbered_names_are_ambiguous():
    with pytest.raises(ValueError, match="could be column names or data"):
        detect("0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n")


@pytest.mark.parametrize("lists", [["12345"] * 4, ["12", "1", "345", "67"], ["ab"] * 4])
@pytest.mark.parametrize("titles", [[], ["Class list"]])
def test_a_list_in_a_cell_stays_whole(lists, titles):
    for (separator, inner), at in product(permutations(",;|\t", 2), [0, 2]):
        rows = [["pupil", "mark"], *([f"P{row}", f"5{row}"] for row in range(4))]
        for row, cell in zip(rows, ["days", *map(inner.join, lists)], strict=True):
            row.insert(at, cell)
        text = "\n".join([*titles, *map(separator.join, rows)])
        assert detect(text)[:3] == (separator, len(titles), tuple(rows[0])), text


def test_lists_with_no_header_are_ambiguous():
    with pytest.raises(ValueError, match="could be split at ';' or at ','"):
        detect("A,50,1;2;3\nB,52,1;2;3\n")
