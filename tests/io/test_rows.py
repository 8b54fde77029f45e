"""No data row vanishes, and no title or header stays."""

import openpyxl
import pytest

from ckmeans_spark._io.csv import sniffing
from ckmeans_spark._io.features.totals import without_totals
from ckmeans_spark._io.text.layout import header_is_unlike_data

from .conftest import rows_of, write

REPEATS = "repeat the header or its titles, and are left out: "


@pytest.mark.parametrize(
    ("text", "hints", "expected", "repeats"),
    [
        ("0,1\n0,1\n2,3\n0,1\n", {"header": True}, "0,1 2,3 0,1", 0),
        ("2024\nx,y\n20,24\n1,2\n2024,\n3,4\n", {}, "20,24 1,2 2024, 3,4", 0),
        ("1,2\n1,2\n3,4\n", {"skip_rows": 1, "header": False}, "1,2 3,4", 0),
        ("x,y\n1,2\n',\\\n```,\n3,4\n5,6\n", {}, "1,2 ',\\ ```, 3,4 5,6", 0),
        ('\xa0\n"",""\r\nSales\nx,y\n1,2\n3,4\n\nSales\nx,y\n5,6\n7,8\n', {}, "1,2 3,4 5,6 7,8", 2),
        ("```csv\nx,y\n1,2\n3,4\n```\n", {}, "1,2 3,4", 0),
    ],
)
def test_the_preamble_goes_by_position(read, tmp_path, caplog, text, hints, expected, repeats):
    rows = rows_of(read(write(tmp_path, {"in.csv": text}), **hints))
    assert [",".join(cell or "" for cell in row) for row in rows] == expected.split()
    assert (f"{REPEATS}{repeats}" in caplog.text) if repeats else (REPEATS not in caplog.text)


@pytest.mark.parametrize(
    ("header", "expected"),
    [("name,x", True), ("name,2024", False), ("name,N/A", False), ("0,1", False)],
)
def test_a_header_cannot_be_data_only_if_it_has_a_word_above_numbers(header, expected):
    assert header_is_unlike_data(header.split(","), [["a", "1"], ["b", "2"]]) is expected


def test_a_split_file_loses_only_its_first_row(read, tmp_path, split_every):
    write(tmp_path, {"a.csv": "0,1\n" * 1000, "b.csv": "0,1\n" * 10})
    split_every(1000)
    assert rows_of(read(tmp_path, header=True)) == [("0", "1")] * (999 + 9)


def test_a_late_line_break_in_a_split_file_stays_in_its_cell(read, tmp_path, split_every):
    note = "line\n" * 30_000
    write(tmp_path, {"in.csv": "x,note\n" + "1,plain note\n" * 25_000 + f'2,"{note}"\n3,last\n'})
    split_every(100_000)
    rows = rows_of(read(tmp_path))
    assert (len(rows), rows[-2:]) == (25_002, [("2", note), ("3", "last")])


def test_a_cell_far_past_the_header_is_refused(read, tmp_path):
    with pytest.raises(ValueError, match=r"Row 3 of in\.csv has a cell 'lost' outside the 2 col"):
        read(write(tmp_path, {"in.csv": "x,y\n1,2\n3,4\n5,6,,,,,,,,lost\n7,8\n"}))


def test_each_late_file_has_its_own_title_columns_and_encoding(read, tmp_path, monkeypatch):
    monkeypatch.setattr(sniffing, "_ALWAYS_DETECTED", 1)
    files = {
        "1.csv": "May\nx,y\n1,2\n3,4\n",
        "2.csv": "June\nx,y\n5,6\n",
        "3.csv": "y,x,note\n8,7,é\n".encode("cp1252"),
    }
    table = read(write(tmp_path, files))
    assert table.columns == ["x", "y", "note"]
    assert rows_of(table) == [("1", "2", None), ("3", "4", None), ("5", "6", None), ("7", "8", "é")]
    with pytest.raises(ValueError, match=r"4\.csv has the columns \['x', 'z'\]"):
        read(write(tmp_path, {"4.csv": "x,z\n1,2\n"}))


@pytest.mark.tail
def test_a_workbook_drops_and_counts_a_repeated_header(read, tmp_path, caplog):
    book = openpyxl.Workbook()
    for row in [["x", "y"], [1, 2], [3, 4], ["x", "y"], [5, 6], [7, 8]]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    assert [row[0] for row in rows_of(read(tmp_path))] == ["1", "3", "5", "7"]
    assert f"{REPEATS}1" in caplog.text


@pytest.mark.tail
def test_a_shop_named_total_is_kept(read, tmp_path):
    text = "id,name,lat,lon\n1,Esso,48.5,2.5\n2,Shell,45.5,4.5\n3,Total,43.5,5.5\n"
    assert len(rows_of(without_totals(read(write(tmp_path, {"in.csv": text}))))) == 3


@pytest.mark.tail
def test_a_quote_that_swallows_rows_is_pointed_out(read, tmp_path, caplog):
    read(write(tmp_path, {"in.csv": 'x,y,note\n1,2,a\n3,4,"b\n5,6,c\n7,8,d\n'}))
    assert "Row 2 of in.csv has a quoted cell with lines that look like rows" in caplog.text


@pytest.mark.parametrize(
    "files",
    [
        {"a.json": '[{"x": 1}]\n[{"x": 2}, {"x": 3}]\n'},
        {"a.json": '[{"x": 1}]', "b.json": '{"x": 2}\n{"x": 3}\n'},
        {"a.json": '[\n{"x": 1},\n{"x": 2}\n]\n', "deeper/b.json": '[{"x": 3}]'},
    ],
)
def test_every_json_record_is_read(read, tmp_path, files):
    assert rows_of(read(write(tmp_path, files))) == [(1,), (2,), (3,)]
