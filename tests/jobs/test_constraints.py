import numpy as np
import pytest

from ..commands import write_csv
from ..oracles import blobs


def stops(tmp_path):
    values, truth = blobs([20, 20, 20])
    rows = [
        [
            *point,
            1 + i % 3,
            f"house {i // 2}" if i < 8 else "",
            "West" if i == 0 else "",
            truth[i],
            "ab"[i % 2],
        ]
        for i, point in enumerate(values.tolist())
    ]
    rows.append([900, 900, 1, "", "", "", "a"])
    return write_csv(
        tmp_path / "stops.csv", ["x", "y", "demand", "house", "depot", "before", "day"], rows
    )


def test_sites_loads_links_pins_outliers_and_moves_together(command, tmp_path):
    sites = [["East", 20, 0, "yes", 44.5], ["West", -10, 17, "", ""], ["=New", "", "", "", 50]]
    sites = write_csv(tmp_path / "sites.csv", ["name", "x", "y", "fixed", "max size"], sites)
    flags = [
        "--load-col",
        "demand",
        "--link-col",
        "house",
        "--pin-col",
        "depot",
        "--previous-col",
        "before",
    ]
    more = ["--move-penalty", "0.5", "--outlier-distance", "100", "--max-size", "46"]
    result = command("fit", stops(tmp_path), "--sites", sites, *flags, *more)
    assert result.summary["features"] == ["x", "y"]
    assert [row["cluster_name"] for row in result.rows[:3]] == ["West", "West", "East"]
    assert (result.rows[-1]["cluster"], result.rows[-1]["distance"]) == ("-1", "")
    assert (result.summary["outliers"], result.summary["moved"]) == (1, 2)
    assert [(row["name"], row["max_size"]) for row in result.clusters] == [
        ("East", "44.5"),
        ("West", "46.0"),
        ("'=New", "46.0"),
    ]
    assert (result.clusters[0]["x"], result.clusters[0]["y"]) == ("20.0", "0.0")
    labels, loads = np.array([[row["cluster"], row["demand"]] for row in result.rows[:-1]], int).T
    assert np.bincount(labels, loads).tolist() == result.summary["loads"]
    page = (result.folder / "report.html").read_text()
    for said in ("Outliers, in cluster -1: 1", "previous cluster: 2", "stayed fixed: 1", "Linked"):
        assert said in page
    again = command("assign", tmp_path / "stops.csv", "--model", result.folder, out="again")
    assert again.rows == result.rows


@pytest.mark.tail
def test_groups_and_the_rows_that_cannot_be_placed(command, tmp_path):
    source, flags = stops(tmp_path), ["--features", "x,y", "--group-col", "day", "--max-size", 12]
    result = command("fit", source, *flags)
    assert [(row["group"], row["cluster"]) for row in result.clusters] == [
        (d, c) for d in "ab" for c in "012"
    ]
    refused = command("fit", source, *flags, "-k", 3, "--max-radius", 15, out="far", status=3)
    assert "Group 'a': Row 61 of stops.csv cannot be placed within --max-radius=15" in refused.err
