"""Rosters on the command line: several categories, equal averages, no features, alike groups."""

import re

import numpy as np
import pandas as pd
import pytest

from ..commands import only_on


@pytest.fixture
def roster(tmp_path):
    def write(*columns):
        number = np.arange(24)
        table = {
            "pupil": [f"P{own}" for own in number],
            "mark": 50 + 2 * number,
            "z": (number - 11.5) / 5,
            "sex": np.where(number < 12, "F", "M"),
            "support": np.where(number % 3, "no", "yes"),
            "old1": number // 4,
            "old2": number % 6,
        }
        pd.DataFrame(table)[["pupil", *columns]].to_csv(tmp_path / "roster.csv", index=False)
        return tmp_path / "roster.csv"

    return write


def table_of(result):
    return pd.read_csv(result.folder / "assignments.csv")


def test_each_repeated_quota_and_apart_column_holds(command, roster):
    source = roster("mark", "sex", "support", "old1", "old2")
    quotas = "--quota-col", "sex", "--quota-col", "support"
    rows = table_of(command("fit", source, "-k", 4, "--balanced", "--features", "mark", *quotas))
    assert pd.crosstab(rows.cluster, rows.sex).F.tolist() == [3] * 4
    assert pd.crosstab(rows.cluster, rows.support).yes.tolist() == [2] * 4
    apart = "--apart-col", "old1", "--apart-col", "old2"
    rows = table_of(command("fit", source, "-k", 6, "--balanced", *apart, out="apart"))
    assert not rows.duplicated(["cluster", "old1"]).any()
    assert not rows.duplicated(["cluster", "old2"]).any()


@pytest.mark.parametrize("sizes", ["-k 5 --balanced", "--max-size 6,6,12"])
def test_averages_are_equal_in_classes_of_any_size(command, roster, sizes):
    bounds = "--mean-bounds", "mark=3%", "--mean-bounds", "z=-0.15:0.15"
    found = command("fit", roster("mark", "z"), *sizes.split(), *bounds, "--features", "mark")
    means = table_of(found).groupby("cluster")[["mark", "z"]].mean()
    assert abs(means.mark / 73 - 1).max() <= 0.03
    assert abs(means.z).max() <= 0.15 + 1e-12
    assert found.summary["means"]["mark"] == pytest.approx(means.mark)


def test_a_roster_with_no_feature_is_split_by_its_rules(command, roster):
    rows = table_of(command("fit", roster("sex"), "-k", 2, "--balanced", "--quota-col", "sex"))
    assert pd.crosstab(rows.cluster, rows.sex).to_numpy().tolist() == [[6, 6], [6, 6]]


def test_each_van_of_a_mixed_fleet_has_its_own_bound(command, roster):
    flags = "--max-size", "12,6,6", "--load-bounds", "mark=:900,500,500", "--features", "mark"
    marks = table_of(command("fit", roster("mark"), *flags)).groupby("cluster").mark
    assert marks.size().tolist() == [12, 6, 6]
    assert (marks.sum() <= [900, 500, 500]).all()


def test_alike_classes_are_shown_beside_chance_and_a_new_batch_is_dealt(command, roster):
    source = roster("mark", "sex", "support")
    flags = "-k", 4, "--algorithm", "anticluster", "--features", "mark,sex,support"
    found = command("fit", source, *flags, "--effort", "fast")
    again = command("assign", source, "--model", found.folder / "model", out="again")
    for rows in map(table_of, (found, again)):
        assert pd.crosstab(rows.cluster, rows.sex).F.tolist() == [3] * 4
        assert pd.crosstab(rows.cluster, rows.support).yes.tolist() == [2] * 4
        assert abs(rows.groupby("cluster").mark.mean() - 73).max() <= 1
    assert not found.summary["optimal"]
    assert "proved optimal for" not in found.out
    assert {"means", "spreads", "random_means", "random_spreads"} <= set(found.summary["profile"])
    assert "random" in (found.folder / "report.html").read_text("utf-8")


@only_on("memory")
def test_stranded_cities_are_named_until_territories_are_asked_for(command, tmp_path):
    """The west has too few people for its territory, and one city is the cheapest to send."""
    lat, lon = np.divmod(np.arange(300), 30)
    places = pd.DataFrame({"name": [f"T{n}" for n in range(300)], "lat": lat, "lon": lon, "pop": 1})
    places.loc[[85, 147, 205], "pop"] = 300, 290, 280
    places.to_csv(source := tmp_path / "places.csv", index=False)
    flags = "-k", 2, "--balanced", "--tolerance", 0.3, "--load-col", "pop", "--id-col", "name"
    flags += "--distance-measure", "haversine", "--effort", "fast"
    sites = tmp_path / "sites.csv"
    sites.write_text("lat,lon,fixed\n5,5,true\n5,25,true\n")
    plain = command("fit", source, *flags, "--sites", sites)
    assert "stranded" in plain.err
    assert re.search(r"most of all Row \d+ of places.csv \(name 'T(85|147|205)'", plain.err)
    assert "--territories" in plain.err
    assert "stranded" not in command("fit", source, *flags, "--territories", out="t").err
