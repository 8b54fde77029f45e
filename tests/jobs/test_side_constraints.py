"""Balances, quotas, keeping apart and neighbors, as flags on both engines."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from ..commands import write_csv

XY = ("--features", "x,y")


@pytest.fixture
def staff(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        [f"p{at}", *rng.random(2), rng.integers(1, 50), rng.integers(1, 9), role, twin]
        for at, (role, twin) in enumerate(zip(["nurse", "<aide>", ""] * 20, TWINS, strict=True))
    ]
    header = ["who", "x", "y", "net.sales", "hours", "role", "twin"]
    return write_csv(tmp_path / "staff.csv", header, rows)


TWINS = [f"t{at // 2}" if at < 10 else "" for at in range(60)]


def sums(rows, column):
    return np.bincount([int(r["cluster"]) for r in rows], [float(r[column]) for r in rows])


@pytest.mark.slow
def test_all_at_once(command, staff):
    rules = ["--load-bounds", "net.sales=5%", "--load-bounds", "hours=:80", "--apart-col", "twin"]
    rules += ["--quota-col", "role", "--quota", "nurse=4:6", "--id-col", "who"]
    found = command("fit", staff, "-k", 4, "--balanced", *rules)
    assert found.summary["features"] == ["x", "y"]
    again = command("assign", staff, "--model", found.folder, out="again")
    for rows in (found.rows, again.rows):
        sales = sums(rows, "net.sales")
        assert np.abs(sales / sales.mean() - 1).max() <= 0.05
        assert sums(rows, "hours").max() <= 80
        assert set(Counter(r["cluster"] for r in rows if r["role"] == "nurse").values()) <= {
            4,
            5,
            6,
        }
        assert len({(r["twin"], r["cluster"]) for r in rows if r["twin"]}) == 10
    assert [float(row["sum_hours"]) for row in found.clusters] == sums(found.rows, "hours").tolist()
    page = (found.folder / "report.html").read_text()
    assert all(title in page for title in ("Balance: net.sales", "Balance: hours", "Quota: nurse"))


@pytest.mark.tail
def test_a_job_file_gives_ranges_as_a_table_or_as_flags_do(command, staff, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text('quota = ["<aide>=5"]\n[load-bounds]\nhours = "10%"\n"net.sales" = [1, "none"]')
    found = command("fit", staff, *XY, "-k", 4, "--quota-col", "role", "--config", job)
    assert found.summary["settings"]["load_bounds"] == {"hours": 0.1, "net.sales": [1, None]}
    assert found.summary["quota_counts"] == {"<aide>": [5] * 4}


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        (["--load-bounds", "hours"], 2, "Write it as in sales=3%"),
        (["--load-bounds", "hours=1%", "--load-bounds", "hours=2%"], 2, "twice"),
        (["--load-bounds", "hour=3%"], 2, "'hours'"),
        (["--load-bounds", "hours=:10"], 3, "--load-bounds: 'hours' sums to"),
        (["--quota-col", "role", "--quota", "nurse=6:"], 3, "--quota: there are 20 rows"),
        (["--quota", "nurse=1:"], 2, "--quota-col"),
        (["--neighbors", "edges.csv"], 2, "--id-col"),
    ],
)
@pytest.mark.tail
def test_refusals(command, staff, flags, status, said):
    assert said in command("fit", staff, *XY, "-k", 4, *flags, status=status).err


@pytest.fixture
def horseshoe(tmp_path):
    """A chain whose two ends lie side by side, so that the nearest rows are not neighbors."""
    places = [(0, y) for y in range(10)] + [(1, y) for y in range(9, -1, -1)]
    rows = [[f"{at:03}", x, y] for at, (x, y) in enumerate(places)]
    pairs = [[f"{at:03}", f"{at + 1:03}"] for at in range(19)]
    return write_csv(tmp_path / "units.csv", ["geoid", "x", "y"], rows), pairs


def test_neighbors_from_a_table_of_pairs(command, horseshoe, tmp_path):
    units, pairs = horseshoe
    edges = write_csv(tmp_path / "edges.csv", ["a", "b"], pairs)
    flags = ["-k", 2, "--balanced", "--id-col", "geoid", "--neighbors", edges]
    found = command("fit", units, *flags)
    labels = np.array([int(row["cluster"]) for row in found.rows])
    graph = sparse.diags_array((labels[1:] == labels[:-1]) * 1.0, offsets=1).tocsr()
    graph.eliminate_zeros()
    assert sparse.csgraph.connected_components(graph)[0] == 2
    refusal = command("assign", units, "--model", found.folder, out="new", status=2)
    assert "--neighbors or --bridges again" in refusal.err

    write_csv(edges, ["a", "b"], [*pairs, ["000", "777"]])
    assert "'777'" in command("fit", units, *flags, out="new", status=2).err
    write_csv(edges, ["a", "b"], pairs[:-1])
    assert "'019'" in command("fit", units, *flags, out="new", status=3).err


@pytest.mark.tail
def test_pairs_with_no_header_lose_no_pair(command, tmp_path):
    units = write_csv(tmp_path / "units.csv", ["name", "x"], zip("abcd", range(4), strict=True))
    edges = write_csv(tmp_path / "edges.csv", ["a", "c"], [["b", "d"]])
    found = command("fit", units, "-k", 2, "--balanced", "--id-col", "name", "--neighbors", edges)
    assert found.rows[0]["cluster"] == found.rows[2]["cluster"] != found.rows[1]["cluster"]
