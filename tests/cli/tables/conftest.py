import pytest

from ckmeans_spark._cli.tables.reading import read_table
from ckmeans_spark._cli.tables.sniffing import Hints
from ckmeans_spark._cli.tables.table import POSITION


def write(folder, files):
    """Write each text or bytes of `files` to its relative path."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def rows_of(table):
    return [tuple(row) for row in table.frame.orderBy(POSITION).drop(POSITION).collect()]


@pytest.fixture
def read(spark, caplog):
    caplog.set_level("INFO", "ckmeans_spark")
    return lambda path, format=None, **hints: read_table(spark, str(path), format, Hints(**hints))
