"""The memory engine and the array models on S3, which boto3 checks from the other side."""

import io
import json
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ckmeans_spark
from ckmeans_spark import InputError
from ckmeans_spark._cli.main import main
from ckmeans_spark._io.memory.engine import MemoryEngine
from ckmeans_spark._jobs.output_folder import OutputFolder
from ckmeans_spark._paths.arrow import ArrowPath
from ckmeans_spark.local import KMeansConstrained

from ..cluster.conftest import ROOT, free_port, kill, started
from ..marks import tail_but
from .conftest import COMMAND, POINTS, wait_for

pytestmark = pytest.mark.platform


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port, control = free_port(), tmp_path_factory.mktemp("s3") / "control.json"
    control.write_text("{}")
    command = [sys.executable, "-m", "tests.platforms.flaky_s3", port, control]
    with started(command, ROOT, subprocess.DEVNULL) as process:
        wait_for(port, process)
        yield f"http://127.0.0.1:{port}", control


@pytest.fixture
def s3(server, monkeypatch):
    import boto3

    (endpoint, control), bucket = server, uuid4().hex
    # With all of these set, no client looks anywhere else for a region or for credentials.
    settings = {"ENDPOINT_URL": endpoint, "DEFAULT_REGION": "us-east-1", "REGION": "us-east-1"}
    settings |= {"ACCESS_KEY_ID": "a", "SECRET_ACCESS_KEY": "b", "EC2_METADATA_DISABLED": "true"}
    for name, value in (settings | {"ENDPOINT_URL_S3": endpoint}).items():
        monkeypatch.setenv(f"AWS_{name}", value)

    def misbehave(**rules):
        control.with_suffix(".new").write_text(json.dumps(rules))
        control.with_suffix(".new").replace(control)

    misbehave()
    client = boto3.client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket=bucket)
    for part, rows in enumerate(np.split(POINTS, 8)):
        text = "x,y\n" + "".join(f"{x},{y}\n" for x, y in rows.tolist())
        client.put_object(Bucket=bucket, Key=f"in/day=1/{part} [a].csv", Body=text.encode())

    def files(prefix=""):
        pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        keys = (entry["Key"] for page in pages for entry in page.get("Contents", ()))
        return [key for key in keys if not key.endswith("/")]

    assert client.list_objects_v2(Bucket=bucket)["IsTruncated"]
    return SimpleNamespace(
        url=f"s3://{bucket}",
        files=files,
        read=lambda key: client.get_object(Bucket=bucket, Key=key)["Body"].read(),
        misbehave=misbehave,
        stalled=control.with_suffix(".stalled"),
    )


def job(s3, k, *flags):
    fit = ["fit", f"{s3.url}/in", "-o", f"{s3.url}/out", "-k", str(k), "--balanced"]
    return [*fit, "--effort", "fast", *flags]


def test_a_job_reads_and_writes_through_transient_errors(s3):
    s3.misbehave(fail_every=23)
    first = ckmeans_spark.run(job(s3, 4, "--checkpoint-dir", f"{s3.url}/progress"))
    assert (first["engine"], first["sizes"]) == ("memory", [150] * 4)
    assert s3.read("out/assignments.csv").count(b"\n") == 601
    assert any(key.endswith(".parquet") for key in s3.files("progress/"))
    with pytest.raises(InputError, match="already exists"):
        ckmeans_spark.run(job(s3, 4))
    warm = ["--overwrite", "--warm-start", f"{s3.url}/out", "--output-format", "parquet"]
    assert ckmeans_spark.run(job(s3, 4, *warm))["cost"] == pytest.approx(first["cost"])
    assert "out/assignments.csv" not in s3.files()
    rows = pq.read_table(io.BytesIO(s3.read("out/assignments/part-00000.parquet")))
    assert np.bincount(rows["cluster"]).tolist() == [150] * 4
    again = ["assign", f"{s3.url}/out/assignments", "--model", f"{s3.url}/out", "-o", f"{s3.url}/b"]
    ckmeans_spark.run([*again, "--prediction-col", "again", "--distance-col", "far"])
    assert ckmeans_spark.run(["compare", f"{s3.url}/out", f"{s3.url}/b"])["transport"] < 1e-9
    assert not [key for key in s3.files() if key.startswith(".")]


@pytest.mark.tail
def test_an_outage_is_not_bad_input(s3, tmp_path, monkeypatch):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"x": POINTS[:, 0]}), sink)
    ArrowPath.of(f"{s3.url}/in.parquet").write(sink.getvalue().to_pybytes())
    opened = ArrowPath.open

    def open_and_fail(path):
        file = opened(path)
        s3.misbehave(fail_every=1)
        return file

    monkeypatch.setattr(ArrowPath, "open", open_and_fail)
    status = tmp_path / "status.json"
    assert main(f"fit {s3.url}/in.parquet -o {tmp_path}/out --status-file {status}".split()) == 1
    assert json.loads(status.read_text())["retry"]


def test_an_array_model(s3):
    model = KMeansConstrained(3, balanced=True, random_state=0).fit(POINTS)
    model.save(f"{s3.url}/model")
    with pytest.raises(InputError, match="already exists"):
        model.save(f"{s3.url}/model")
    model.set_params(n_clusters=4).fit(POINTS).save(f"{s3.url}/model", overwrite=True)
    assert (KMeansConstrained.load(f"{s3.url}/model").predict(POINTS) == model.labels_).all()
    with pytest.raises(InputError, match="not a saved"):
        model.save(f"{s3.url}/in", overwrite=True)
    assert len(s3.files("in/")) == 8


def test_a_failed_save_leaves_the_old_model(s3, monkeypatch):
    KMeansConstrained(3, random_state=0).fit(POINTS).save(f"{s3.url}/model")
    move = ArrowPath.move_to

    def failing(path, target):
        if path.name == "new":
            move(path / "metadata", target / "metadata")
            raise OSError("The store went away.")
        move(path, target)

    monkeypatch.setattr(ArrowPath, "move_to", failing)
    with pytest.raises(OSError, match="went away"):
        KMeansConstrained(4, random_state=0).fit(POINTS).save(f"{s3.url}/model", overwrite=True)
    assert len(KMeansConstrained.load(f"{s3.url}/model").cluster_centers_) == 3


def test_another_spelling_of_the_scheme_is_the_same_folder(s3):
    output = s3.url.replace("s3:", "s3a:") + "/in/out"
    with pytest.raises(InputError, match="overlaps the input"):
        ckmeans_spark.run(["fit", f"{s3.url}/in", "-o", output, "--engine", "memory"])


@pytest.mark.parametrize("prefix", tail_but(["team/"], ["team/", "firm/team/"]))
def test_rights_to_one_prefix_are_enough(s3, prefix):
    home, sink = f"{s3.url}/{prefix}", pa.BufferOutputStream()
    pq.write_table(pa.table({"x": POINTS[:, 0]}), sink)
    ArrowPath.of(f"{home}in.parquet").write(sink.getvalue().to_pybytes())
    s3.misbehave(only=prefix)
    flags = f"-o {home}out -k 2 --balanced --overwrite --effort fast"
    for source in ("in.parquet", f"*.parquet --checkpoint-dir {home}c --status-file {home}s.json"):
        assert ckmeans_spark.run(f"fit {home}{source} {flags}")["sizes"] == [300, 300]
    KMeansConstrained.load(f"{home}out").save(f"{home}model")
    again = ckmeans_spark.run(f"assign {home}in.parquet --model {home}model -o {home}runs/again")
    assert again["sizes"] == [300, 300]
    assert not [key for key in s3.files(prefix) if "/." in key]
    with pytest.raises(InputError, match="not a saved"):
        KMeansConstrained.load(f"{home}gone")
    with pytest.raises(FileNotFoundError):
        ArrowPath.of(f"{home}gone.csv").read()
    with pytest.raises(InputError, match="no file"):
        ckmeans_spark.run(f"fit {home}gone.csv {flags}")
    with pytest.raises(InputError, match="hidden folder beside it"):
        ckmeans_spark.run(f"fit {home}in.parquet -o {home}")
    with pytest.raises(PermissionError):
        ckmeans_spark.run(f"fit {s3.url}/in {flags}")


def test_a_file_that_is_too_large_for_one_copy_moves_whole_or_not_at_all(s3, monkeypatch):
    source, target = (ArrowPath.of(f"{s3.url}/{name}") for name in "ab")
    (source / "rows").write(b"0123456789")
    s3.misbehave(no_copies=True)
    with pytest.raises(OSError, match="CopyObject"):
        source.move_to(target)

    def interrupted(source, sink, length):
        sink.write(source.read(3))
        raise KeyboardInterrupt

    monkeypatch.setattr("ckmeans_spark._paths.arrow._LARGEST_S3_COPY", 9)
    with monkeypatch.context() as patch:
        patch.setattr("shutil.copyfileobj", interrupted)
        with pytest.raises(KeyboardInterrupt):
            source.move_to(target)
    assert (s3.files("a/"), s3.files("b/")) == (["a/rows"], [])
    source.merge_into(target)  # The interrupted move has left its empty folder.
    assert (s3.files("a/"), s3.read("b/rows")) == ([], b"0123456789")


def test_a_delta_table(s3, tmp_path):
    from deltalake import write_deltalake

    write_deltalake(tmp_path, pa.table({"x": POINTS[:, 0]}))
    write_deltalake(tmp_path, pa.table({"x": POINTS[:8, 0]}), mode="overwrite")
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        ArrowPath.of(f"{s3.url}/lake/{file.relative_to(tmp_path)}").write(file.read_bytes())
    found = ckmeans_spark.run(f"fit {s3.url}/lake -o {s3.url}/out -k 2 --balanced")
    assert found["sizes"] == [4, 4]


# The requests before about the 20th fill the hidden folder, and the later ones swap the folders.
@pytest.mark.parametrize("request_number", tail_but([48], [6, 30, 48, 66, 84]))
def test_a_kill_in_mid_write_leaves_the_old_result_for_the_next_run(s3, request_number, tmp_path):
    ckmeans_spark.run(job(s3, 4))
    before = {key: s3.read(key) for key in s3.files("out/")}
    s3.stalled.unlink(missing_ok=True)
    s3.misbehave(stall_at=request_number)
    with started([*COMMAND, *job(s3, 3, "--overwrite")], tmp_path) as process:
        while not s3.stalled.exists():
            assert process.poll() is None, process.stdout.read()
            time.sleep(0.05)
        kill(process)
    s3.misbehave()
    if "out/_SUCCESS" in s3.files():
        assert {key: s3.read(key) for key in s3.files("out/")} == before
    OutputFolder(MemoryEngine(SimpleNamespace(enter_context=id)), f"{s3.url}/out", overwrite=True)
    assert {key: s3.read(key) for key in s3.files("out/")} == before
    assert ckmeans_spark.run(job(s3, 3, "--overwrite"))["sizes"] == [200] * 3
    assert not [key for key in s3.files() if key.startswith(".")]
