"""What differs on Windows and macOS, as far as it can be shown on Linux."""

import errno
import io
import ntpath
import os
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

from ckmeans_spark import InputError
from ckmeans_spark._cli import python_api
from ckmeans_spark._cli.main import main
from ckmeans_spark._io.memory.engine import MemoryEngine
from ckmeans_spark._jobs.engines import machine
from ckmeans_spark._jobs.output_folder import OutputFolder
from ckmeans_spark._paths import direct_path, local
from ckmeans_spark._paths import urls as paths

from ..commands import write_csv


@pytest.fixture
def windows(monkeypatch):
    """Local paths follow the rules of Windows, in C:\\work on an empty disk."""

    def absolute(path):
        return ntpath.normpath(ntpath.join(r"C:\work", path))

    rules = SimpleNamespace(abspath=absolute, realpath=absolute, expanduser=str)
    monkeypatch.setattr(local, "os", SimpleNamespace(path=rules))
    monkeypatch.setattr(local, "Path", PureWindowsPath)
    monkeypatch.setattr(local.LocalPath, "_mode", lambda path: None)
    monkeypatch.setattr(local.LocalPath, "delete", lambda path: None)


def check_apart(source, output):
    engine = MemoryEngine(SimpleNamespace(enter_context=id))
    OutputFolder(engine, output, False).check_apart_from([str(direct_path(source))], "the input")


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("data", r"data\out"),
        (r"Data\in.csv", "c:/WORK/data"),
        ("file:///C:/work/data", r"..\work\data\out"),
        (r"\\?\C:\work\data", r"data\out"),
        (r"\\server\share\data", r"\\SERVER\share\data\out"),
    ],
)
def test_an_overlap_is_refused_on_windows(windows, source, output):
    with pytest.raises(InputError, match="overlaps the input"):
        check_apart(source, output)
    check_apart(source, r"D:\work\data")
    check_apart(source, "data2")


@pytest.mark.parametrize("path", [r"C:\a b\in.csv", r"\\server\share\in.csv"])
def test_a_windows_path_is_found_again_by_its_text(windows, path):
    assert direct_path(str(direct_path(path))).path == PureWindowsPath(path)


def test_case_counts_only_where_the_disk_tells_it_apart(tmp_path, monkeypatch):
    (source := tmp_path / "Zoë").mkdir()
    output = f"{tmp_path}/zoe\N{COMBINING DIAERESIS}/out"
    if not Path(output).parent.exists():
        check_apart(str(source), output)
    monkeypatch.setattr(paths, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(InputError, match="overlaps the input"):
        check_apart(str(source), output)
    assert not paths.is_within("s3://bucket/data/out", "s3://bucket/Data")


def test_a_wildcard_is_no_file_on_windows():
    def refuse():
        raise OSError(errno.EINVAL, "The filename syntax is incorrect")

    assert not local.LocalPath(SimpleNamespace(stat=refuse)).exists()


def test_a_command_in_one_string_keeps_the_backslashes_of_windows(monkeypatch):
    assert python_api._words(r"fit a\ b #c") == ["fit", "a b", "#c"]
    monkeypatch.setattr(python_api, "os", SimpleNamespace(sep="\\"))
    assert python_api._words(r'fit data\in.csv -o "a b\"') == ["fit", r"data\in.csv", "-o", "a b\\"]


def test_the_memory_is_known_without_sysconf(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(machine, "Path", lambda *parts: tmp_path / "no cgroup")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 << 30))
    assert machine.machine_memory() == 64 << 30


def test_a_narrow_terminal_shows_escapes(tmp_path, monkeypatch):
    source = write_csv(tmp_path / "Łódź.csv", ["x", "town"], [(x, "Łódź") for x in range(4)])
    streams = {name: io.TextIOWrapper(io.BytesIO(), "cp1252") for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    job = ["fit", str(source), "-o", str(tmp_path / "Łódź"), "--group-col", "town"]
    assert (main(job), main(job)) == (0, 2)
    for stream in streams.values():
        stream.seek(0)
        assert "\\u0141ód\\u017a" in stream.read()
    assert "Łódź" in (tmp_path / "Łódź" / "clusters.csv").read_text("utf-8")
