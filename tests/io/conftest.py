import io
import zipfile

import pytest

from ckmeans_spark._io.csv import cells, sniffing
from ckmeans_spark._io.csv.sniffing import Hints
from ckmeans_spark._io.formats.reading import read_table
from ckmeans_spark._io.memory import engine as memory_engine

from ..commands import command, engine, engine_name

__all__ = ["command", "engine", "engine_name"]


def write(folder, files):
    """Write each text or bytes of `files` to its relative path."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def zipped(files):
    """Return a zip archive of each text or bytes of `files`."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def rows_of(table):
    return [tuple(row.values()) for row in table.frame.head(100_000).to_pylist()]


@pytest.fixture
def read(engine, caplog):
    caplog.set_level("INFO", "ckmeans_spark")
    return lambda path, format=None, **hints: read_table(engine, str(path), format, Hints(**hints))


@pytest.fixture
def split_every(engine, monkeypatch):
    """Have the engine take a file in parts of so many bytes."""
    setting = "spark.sql.files.maxPartitionBytes"

    def split(size):
        monkeypatch.setattr(sniffing, "_SPLIT_ABOVE", 0)
        for module in (cells, memory_engine):
            monkeypatch.setattr(module, "CHUNK", size)
        if engine.name == "spark":
            engine.session.conf.set(setting, size)

    yield split
    if engine.name == "spark":
        engine.session.conf.unset(setting)
