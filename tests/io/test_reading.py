"""A file as people save it reads as its clean twin does."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from ckmeans_spark._io.csv.sniffing import Hints
from ckmeans_spark._io.features.preparation import Roles, prepare
from ckmeans_spark._io.formats.reading import read_table
from ckmeans_spark._io.text.numbers import as_numbers

from .conftest import rows_of

HEADER = ["Code", "shop name", "Sales", "rate.x"]
ROWS = [
    ["00123", "Café “Süd” €", 1234.5, -0.25],
    ["00124", 'The "Inn", 2;nd\nfloor', 20.0, 1.5],
    ["00125", " back\\slash ", 1_000_000.75, 3.125],
]


def text(rows=ROWS, header=HEADER, number=str, **dialect):
    out = io.StringIO()
    cells = [[number(cell) if isinstance(cell, float) else cell for cell in row] for row in rows]
    csv.writer(out, **dialect).writerows([header, *cells] if header else cells)
    return out.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def read(engine, path, features=("sales", "rate.x"), **hints):
    table = read_table(engine, str(path), None, Hints(**hints))
    prepared = prepare(table, Roles(features, (), {}, False, True, False))
    cells, numbers = rows_of(prepared.table), prepared.clean.sample(1).tolist()
    # Spark gives the numbers in any order, so each row finds its own by their text.
    marks = prepared.table.marks(prepared.names)
    own = prepared.table.frame.head(len(cells))
    ordered = np.column_stack([as_numbers(own[name], marks[name]) for name in marks]).tolist()
    assert sorted(numbers) == sorted(ordered)
    return [[*row[:2], *values] for row, values in zip(cells, ordered, strict=True)]


TWINS = {
    "clean": text().encode(),
    "mark and all quoted": text(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "utf-16 with tabs": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "windows, german numbers": text(delimiter=";", number=german).encode("cp1252"),
    "quoted thousands": text(number="{:,}".format).encode(),
    "spaced thousands": text(
        delimiter="|", number=lambda v: german(v).replace(".", "\u202f")
    ).encode(),
    "titles and blank rows": f"Report\r\nMade,2026-01-31\r\n,,,\r\n{text()}\r\n,,,\r\n".encode(),
    "totals row": f"{text()}Total,,1001255.25,\r\n".encode(),
    "accountants' negatives": text().replace("-0.25", "(0.25)").encode(),
    "full-width digits": text().replace("20.0", "\uff12\uff10\uff0e\uff10").encode(),
    "mixed line ends": text().replace("1.5\r\n", "1.5\n").encode(),
    "declared separator": f"sep=;\r\n{text(delimiter=';')}".encode(),
    "header case and spacing": text(header=["code", "name", " SALES ", "Rate.X"]).encode(),
    "trailing separators": text([[*row, ""] for row in ROWS], [*HEADER, ""]).encode(),
}


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.tail
def test_twins_read_alike(engine, tmp_path, twin):
    (tmp_path / "in [1].csv").write_bytes(TWINS[twin])
    assert read(engine, tmp_path / "in [1].csv") == ROWS


def test_no_header_and_old_line_ends(engine, tmp_path):
    rows = [ROWS[0], ROWS[2], ROWS[0]]
    (tmp_path / "in.txt").write_bytes(text(rows, None, lineterminator="\r").encode("utf-8-sig"))
    assert read(engine, tmp_path / "in.txt", ["column_3", "column_4"]) == rows


def test_a_folder_of_unlike_files_keeps_their_order(engine, tmp_path):
    (tmp_path / "1.csv").write_text(text(ROWS[:1]), "utf-8")
    swapped = text([row[::-1] for row in ROWS[1:]], HEADER[::-1], delimiter=";")
    (tmp_path / "2.csv.gz").write_bytes(gzip.compress(swapped.encode()))
    (tmp_path / "README.md").write_text("Not data.")
    assert read(engine, tmp_path) == ROWS


def test_a_workbook(engine, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Shops")
    for row in [["Report"], [], HEADER, [123, *ROWS[0][1:]], *ROWS[1:]]:
        sheet.append(row)
    sheet["A4"].number_format = "00000"
    book.save(tmp_path / "in.xlsx")
    assert read(engine, tmp_path / "in.xlsx") == ROWS


@pytest.mark.tail
def test_an_open_document_sheet(engine, tmp_path):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [HEADER, [7, *ROWS[0][1:]]]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    sheet = f'<table:table table:name="Shops">{body}</table:table>'
    with zipfile.ZipFile(tmp_path / "in.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f"<office:spreadsheet>{sheet}</office:spreadsheet>")
    assert read(engine, tmp_path / "in.ods") == [["7", *ROWS[0][1:]]]


def test_a_split_file_and_a_late_accent(engine, tmp_path, split_every):
    split_every(100_000)
    rows = [[f"{i:06}", "plain text here", float(i), 0.5] for i in range(12_000)] + ROWS[:1]
    (tmp_path / "in.csv").write_bytes(text(rows).encode("cp1252"))
    assert read(engine, tmp_path / "in.csv") == rows


def test_an_ambiguous_mark_is_refused_until_a_flag_settles_it(engine, tmp_path):
    (tmp_path / "in.csv").write_text("a;b;x\np;q;1.234\nr;s;12\n")
    with pytest.raises(ValueError, match=r"'1\.234' could be a decimal or a thousands mark"):
        read(engine, tmp_path / "in.csv", ["x"])
    assert read(engine, tmp_path / "in.csv", ["x"], decimal=",")[0][2] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"a,b\n", "no rows"),
        (b"a,b\n1,2\n3,4\n5,6,7\n8,9\n", "Row 3 of in.csv has a cell '7' outside the 2 columns"),
        (b"a,b\n1,2\n\n3,N/A\n5,6\n", "Row 2 of in.csv, column 'b': the value is 'N/A'"),
        (b"a,b\n1,2\n3,\n5,6\n", "Row 2 of in.csv, column 'b': the cell is empty"),
        (b"a,b\n-,-\n1,2\n3,4\n5,6\n", "Row 1 of in.csv has no number .* a row of units"),
        (b"a,b\n1,2\n3,1d\n5,6\n", "column 'b': the value is '1d'"),
        ("a,b\né,1\n".encode() + b"\xe9,2\n", "UTF-8, except for a byte in line 3"),
        (b"a,b\nx,y\nz,w\n", "None of the columns"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 99)), "is not text"),
    ],
)
@pytest.mark.tail
def test_faults_are_named(engine, tmp_path, content, message):
    (tmp_path / "in.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(engine, tmp_path / "in.csv", None)


@pytest.mark.tail
def test_close_calls_are_warned_of(engine, tmp_path, caplog):
    lines = [f"{i},{i:04},{i % 2 or 'x'},{i * 999.5},{i % 3}" for i in range(20)]
    (tmp_path / "in.csv").write_text("\n".join(["n,zip,half,big,small", *lines]))
    table = read_table(engine, str(tmp_path / "in.csv"), None, Hints())
    roles = Roles(None, (), {}, False, False, False, keeps_ids=True)
    assert prepare(table, roles).names == ["n", "big", "small"]
    for warning in ("'n' looks like an id", "'zip' is not a", "'half' is not a", "'big' swamps"):
        assert warning in caplog.text
