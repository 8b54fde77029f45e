import json

import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.sql import functions as sf

from benchmarks.data import SHARED, mixture
from ckmeans_spark._jobs import labeling

from ..commands import write_csv
from ..marks import tail_but
from ..ml.frames import frame_of
from ..oracles import blobs, lp_optimum, same_partition, squared_costs

VALUES, TRUTH = blobs([20, 10, 10])
NOTES = ["=1+1", "@home", "-5", " é ", '<script>"x"</script>', "a,b\nc", "", "+cmd"] * 5


@pytest.fixture
def shops(tmp_path):
    rows = [(f"{i:05}", NOTES[i], *row) for i, row in enumerate(VALUES.tolist())]
    return write_csv(tmp_path / "shops.csv", ["code", "=no.te", "x", "<b>y`"], rows)


def column(rows, name, kind=float):
    return np.array([kind(row[name]) for row in rows])


def test_fit_then_assign_on_a_csv(command, shops):
    fit = command("fit", shops, "-k", 3, "--max-size", 15)
    assert sorted(file.name for file in fit.folder.iterdir()) == [
        *("_SUCCESS", "assignments.csv", "clusters.csv", "model", "report.html", "summary.json")
    ]
    assert list(fit.rows[0]) == ["code", "'=no.te", "x", "<b>y`", "cluster", "distance"]
    assert [row["code"] for row in fit.rows] == [f"{i:05}" for i in range(40)]
    assert [row["'=no.te"] for row in fit.rows[:8]] == ["'=1+1", "'@home", *NOTES[2:7], "'+cmd"]
    labels = column(fit.rows, "cluster", int)
    costs = squared_costs(
        VALUES, np.column_stack([column(fit.clusters, n) for n in ("x", "<b>y`")])
    )
    np.testing.assert_allclose(column(fit.rows, "distance") ** 2, costs[np.arange(40), labels])
    assert fit.summary["cost"] == pytest.approx(lp_optimum(costs, 0, 15), rel=1e-9)
    assert fit.summary["nearest_cost"] == pytest.approx(costs.min(axis=1).sum())
    assert (
        fit.summary["sizes"]
        == np.bincount(labels).tolist()
        == column(fit.clusters, "size").tolist()
    )
    assert (fit.summary["rows"], fit.summary["optimal"], fit.summary["format_version"]) == (
        40,
        True,
        1,
    )
    assert "features: x, <b>y`" in fit.err
    assert "clustering: iteration 0" in fit.err
    assert "proved optimal" in fit.out
    report = (fit.folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;y`" in report
    assert "<b>y" not in report

    model = fit.folder / "model"
    again = command("assign", shops, "--model", model, "--keep-formulas", out="again")
    assert (column(again.rows, "cluster") == labels).all()
    assert [row["=no.te"] for row in again.rows] == NOTES
    nearest = command("assign", shops, "--model", model, "--assign-mode", "nearest", out="near")
    assert (column(nearest.rows, "cluster") == costs.argmin(axis=1)).all()
    assert nearest.summary["optimal"] is False


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", tail_but(["parquet", "table"], ["parquet", "orc", "json", "table"])
)
def test_other_inputs_give_parquet_with_every_column(spark, command, engine_name, tmp_path, kind):
    frame = frame_of(spark, VALUES, vectors=kind == "parquet").withColumn("a b.c", sf.lit("007"))
    source = tmp_path / "in"
    if kind == "table":
        frame.write.mode("overwrite").saveAsTable(source := "shops")
    else:
        frame.write.format(kind).save(str(source))
    flags = "--max-size", "20,10,10", "--effort", "fast"
    result = command("fit", source, *flags, **({"engine": "auto"} if kind == "table" else {}))
    assert result.summary["engine"] == ("spark" if kind == "table" else engine_name)
    written = spark.read.parquet(str(result.folder / "assignments")).orderBy("id")
    assert_df_equality(
        written.select("id", "`a b.c`"), frame.select("id", "`a b.c`"), ignore_nullable=True
    )
    assert dict(written.dtypes)["features"] == dict(frame.dtypes)["features"]
    assert same_partition([row.cluster for row in written.collect()], TRUTH)
    assert list(result.clusters[0])[-2:] == ["features_0", "features_1"]


@pytest.mark.tail
def test_a_job_file_haversine_and_skipped_rows(command, tmp_path):
    rows = [(0, 0, 1), (1, 0, 1), (2, "?", 1), (100, 50, 3), (101, 50, 0), (3, 3, "")]
    places = write_csv(tmp_path / "places.csv", ["Lon", "Lat", "w"], rows)
    job = tmp_path / "job.toml"
    job.write_text('k = 3\ndistance-measure = "haversine"\nweight_col = "w"\nonInvalid = "skip"\n')
    result = command("fit", places, "--config", job, "-k", 2)
    assert [row["cluster"] == "" for row in result.rows] == [False, False, True, False, False, True]
    assert float(result.rows[0]["distance"]) == pytest.approx(111.195 / 2, rel=1e-4)
    assert float(result.rows[3]["distance"]) == pytest.approx(0, abs=1e-6)
    assert (result.summary["rows"], result.summary["skipped_rows"]) == (6, 2)
    write_csv(places, ["a", "b", "w"], rows)  # No name shows that the longitude comes first.
    swapped = command("fit", places, "--config", job, "--features", "a,b", out="bad", status=2)
    assert "Row 4 of places.csv" in swapped.err


@pytest.mark.parametrize("scale", ["standard", "minmax", "whiten"])
@pytest.mark.tail
def test_scaling_is_stored_and_centers_keep_their_units(command, tmp_path, scale):
    values = mixture(60, 2, 4) @ [[1, 500], [0, 800]] + 7
    source = write_csv(tmp_path / "in.csv", ["a", "b", "same"], [(*row, 0.1) for row in values])
    result = command("fit", source, "-k", 2, "--balanced", "--scale", scale, "--tol", 0)
    labels = column(result.rows, "cluster", int)
    means = np.array([values[labels == cluster].mean(axis=0) for cluster in (0, 1)])
    np.testing.assert_allclose(np.column_stack([column(result.clusters, n) for n in "ab"]), means)
    spread = {"standard": np.diag(values.var(0)), "minmax": np.diag(np.ptp(values, 0) ** 2)}
    offsets = values - means[labels]
    inverse = np.linalg.inv(spread.get(scale, np.cov(values.T, bias=True)))
    distances = np.sqrt(((offsets @ inverse) * offsets).sum(axis=1))
    np.testing.assert_allclose(column(result.rows, "distance"), distances)
    if scale == "whiten":
        few = write_csv(tmp_path / "few.csv", ["same", "b", "a"], [(0.1, *values[0, ::-1])])
        again = command("assign", few, "--model", result.folder / "model", out="again")
        assert float(again.rows[0]["distance"]) <= distances[0] * (1 + 1e-9)
        assert float(again.rows[0]["distance"]) > 0.01 * distances[0]


@pytest.mark.tail
def test_a_warm_start_keeps_the_cluster_numbers(command, tmp_path):
    values = np.random.default_rng(0).random((900, 5))
    source = write_csv(tmp_path / "in.csv", list("abcde"), values.tolist())
    # Given centers, and not a search that might happen to converge.
    start = "--initial-centers", json.dumps(values[:6].tolist())
    first = command("fit", source, *start, "--balanced", "--max-iter", 3)
    assert not first.summary["converged"]
    warm = "--warm-start", first.folder / "model", "--overwrite"
    same = command("fit", source, *warm)
    assert (column(same.rows, "cluster") == column(first.rows, "cluster")).all()
    write_csv(source, list("abcde"), values[:880].tolist())
    later = command("fit", source, *warm)
    assert (column(later.rows, "cluster") == column(first.rows, "cluster")[:880]).mean() > 0.8
    assert np.ptp(later.summary["sizes"]) == 1
    assert "k=6" in command("fit", source, *warm, "-k", 5, status=2).err


@pytest.mark.tail
def test_bad_cells_in_the_wisconsin_data(command):
    source = SHARED / "breast_cancer_wisconsin_raw699.csv"
    if not source.exists():
        pytest.skip("The public data sets are not beside this checkout.")
    error = command("fit", source, "-k", 2, status=2).err
    assert (
        "Row 24 of breast_cancer_wisconsin_raw699.csv, column 'bare_nuclei': the value is '?'"
        in error
    )
    assert "'id' is not a feature, as it looks like an id" in error
    error = command("fit", source, "--features", "id,bare_nuclei", status=2).err
    assert "'id' swamps" in error


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (
            ["-k", 3, "--max-size", 10],
            3,
            "k=3 with --max-size=10 holds 30 rows, but the data has 40",
        ),
        (["-k", 41], 2, "more than the data's 40 rows"),
        (["--features", "x,kode"], 2, "no column 'kode'. Did you mean 'code'?"),
        (["--prediction-col", "X"], 2, "already has a column 'X'"),
        (["--weight-col", "x"], 2, "the weight is -"),
        (["--max-sise", 3], 2, "Did you mean '--max-size'?"),
        (["--min-size", 0.25], 2, "use --min-share"),
        (["--warm-start", "/nowhere"], 2, "is not a saved"),
        (["--scale", "standard", "--distance-measure", "cosine"], 2, "--scale would distort"),
    ],
)
@pytest.mark.tail
def test_bad_jobs_write_nothing(command, shops, arguments, status, message):
    assert message in command("fit", shops, *arguments, status=status).err
    assert [file.name for file in shops.parent.iterdir()] == ["shops.csv"]


@pytest.mark.tail
def test_a_mistyped_key_and_a_missing_input(command, shops, tmp_path):
    (tmp_path / "job.toml").write_text("balansed = true")
    assert (
        "Did you mean 'balanced'?"
        in command("fit", shops, "--config", tmp_path / "job.toml", status=2).err
    )
    assert "no file, folder or catalog table" in command("fit", tmp_path / "gone.csv", status=2).err


@pytest.mark.tail
def test_reruns_are_safe_and_repeatable(command, shops, monkeypatch):
    job = "fit", shops, "-k", 4, "--balanced"
    folder = command(*job).folder

    def contents():
        names = ("assignments.csv", "clusters.csv", "report.html", "_SUCCESS")
        assert sorted(file.name for file in shops.parent.iterdir()) == ["out", "shops.csv"]
        return [(folder / name).read_bytes() for name in names]

    first = contents()
    assert "--overwrite" in command(*job, status=2).err
    inside = command("fit", folder / "clusters.csv", "--overwrite", status=2)
    assert "overlaps the input" in inside.err
    with monkeypatch.context() as patch:
        patch.setattr(labeling, "render", lambda facts: open("/dev/null/report"))  # noqa: SIM115
        assert "Not a directory" in command("fit", shops, "--overwrite", status=1).err
    assert contents() == first
    command(*job, "--overwrite")
    assert contents() == first
