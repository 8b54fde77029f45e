"""Jobs whose words could mislead: they do what was meant, or say what they did in its place."""

import numpy as np
import pytest

from ckmeans_spark import InputError
from ckmeans_spark.local import KMeansConstrained

from ..commands import only_on, write_csv

# Three towns on a meridian, of four accounts each. One of Ann's lies in Cy's town.
REPS = ["Cy"] * 3 + ["Ann"] + ["Bo"] * 4 + ["Ann"] * 3 + [""]
LATITUDES = [50.0] * 4 + [51.0] * 4 + [52.0] * 4
BY_NAME = "--balanced", "--distance-measure", "haversine", "--effort", "fast"


@pytest.fixture
def accounts(tmp_path):
    rows = [(lat, 10, rep, 100) for lat, rep in zip(LATITUDES, REPS, strict=True)]
    return write_csv(tmp_path / "accounts.csv", ["lat", "lon", "rep", "pop"], rows)


def names_of(result):
    return [row["cluster_name"] for row in result.rows]


def test_previous_territories_keep_their_names(command, accounts):
    fit = command("fit", accounts, *BY_NAME, "--previous-col", "rep", "--move-penalty", 100)
    assert names_of(fit) == ["Cy"] * 4 + ["Bo"] * 4 + ["Ann"] * 4
    assert (fit.summary["names"], fit.summary["moved"]) == (["Ann", "Bo", "Cy"], 1)
    again = command("assign", accounts, "--model", fit.folder, "--pin-col", "rep", out="again")
    assert names_of(again) == [*REPS[:-1], "Cy"]


def test_pins_name_some_clusters_and_a_maximum_adds_others(caplog):
    rows = np.array(LATITUDES)[:, None]
    model = KMeansConstrained(None, size_max=4, random_state=0)
    labels = model.fit_predict(rows, pin=["Nan"] + [None] * 10 + ["Al"])
    assert (model.cluster_names_, labels.tolist()) == (["Al", "Nan"], [1] * 4 + [2] * 4 + [0] * 4)
    assert len(KMeansConstrained(None).fit(rows, previous=REPS).cluster_centers_) == 3
    KMeansConstrained(3).fit(rows, previous=[1, 2, 3] * 4)
    assert "no row can stay in the previous clusters [3]" in caplog.text


@pytest.mark.parametrize(
    ("settings", "columns", "message"),
    [
        ({"n_clusters": 2}, {}, r"\('Ann', 'Bo', 'Cy'\). Those are 3, but n_clusters=2"),
        ({"init": [[50], [51], [52]]}, {}, "the centers that the fit starts from have none"),
        ({}, {"group": [0, 1] * 6}, "each group numbers its own clusters"),
        ({}, {"pin": [0] + [-1] * 11}, "could be a cluster's name or its number"),
        ({}, {"link": {"a": REPS, "b": REPS}}, r"takes one column, but is given \['a', 'b'\]"),
    ],
)
def test_ambiguous_columns_are_refused(settings, columns, message):
    model = KMeansConstrained(**{"n_clusters": 3} | settings)
    with pytest.raises(InputError, match=message):
        model.fit(np.array(LATITUDES)[:, None], previous=REPS, **columns)


@only_on("memory")
def test_the_names_never_replace_a_column(command, tmp_path):
    source = write_csv(tmp_path / "in.csv", ["x", "cluster_name"], enumerate(REPS))
    refused = command("fit", source, "--previous-col", "cluster_name", status=2)
    assert "already has a column 'cluster_name'" in refused.err


@only_on("memory")
def test_sites_say_which_columns_they_ignore_and_how_far_they_moved(command, accounts, tmp_path):
    header, rows = (
        ["name", "lat", "lon", "capacity"],
        [("North", 53, 10, 4), ("South", 50.5, 10, 8)],
    )
    job = "fit", accounts, "--sites", tmp_path / "depots.csv", "--distance-measure", "haversine"
    write_csv(tmp_path / "depots.csv", header, rows)
    fit = command(*job)
    for text in (fit.err, (fit.folder / "report.html").read_text("utf-8")):
        assert "capacity" in text
        assert "name it max_size" in text
        assert "moved by up to 111.2 km (North)" in text
    write_csv(tmp_path / "depots.csv", [*header[:3], "Max size"], rows)
    assert "warning" not in command(*job, "--fixed-centers", "0,1", out="fixed").err


@only_on("memory")
@pytest.mark.parametrize(
    ("flags", "most"),
    [
        ("--load-col pop --min-size 300", 4),
        ("--min-size 2.5", 4),
        ("--min-share 0.2", 5),
        ("--min-size 2 --load-bounds pop=400:", 3),
        ("--min-size 3 -k 2", None),
        ("--min-size 3 --max-size 6", None),
        ("--min-size 5", None),
    ],
)
def test_a_minimum_alone_says_how_many_clusters_it_allows(command, accounts, flags, most):
    fit = command("fit", accounts, "--features", "lat", "--effort", "fast", *flags.split())
    assert fit.summary["k"] == 2
    assert (f"(-k {most} on" in fit.err) if most else ("warning" not in fit.err)


@only_on("memory")
@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--weight-col mark", "'mark' is named in --weight-col"),
        ("--ignore mark", "'mark' is named in --ignore"),
    ],
)
def test_a_table_with_no_feature_left_gives_the_true_reason(command, tmp_path, flags, reason):
    rows = [("Al", 50, "007"), ("Bo", 52, "012")]
    source = write_csv(tmp_path / "marks.csv", ["pupil", "mark", "room"], rows)
    error = command("fit", source, *flags.split(), status=2).err
    assert f"{reason}, 'room' has its numbers as text or as codes" in error
    assert "none of the others, ['pupil'], is numeric" in error


@only_on("memory")
def test_assign_says_which_of_the_models_bounds_a_flag_replaces(command, accounts):
    fit = command("fit", accounts, "--features", "lat", "-k", 3, "--min-size", 4)
    again = command("assign", accounts, "--model", fit.folder, "--max-size", 9, out="again")
    assert "min-size=4 of the model does not apply" in again.err
