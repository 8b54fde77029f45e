"""Bisecting and memberships from the command line."""

import numpy as np
import pytest

from ckmeans_spark._cli.main import main

from ..commands import write_csv
from ..oracles import blobs, same_partition


@pytest.mark.parametrize("k", [3, 520])
@pytest.mark.tail
def test_the_command_says_that_it_is_not_proved(command, tmp_path, k):
    values, truth = blobs([520] * 3)
    source = write_csv(tmp_path / "in.csv", ["x", "y"], values.tolist())
    result = command("fit", source, "--algorithm", "bisecting", "-k", k, "--balanced")
    assert "not proved optimal" in result.out
    assert (result.summary["optimal"], result.summary["sizes"]) == (False, [1560 // k] * k)
    assert [row["cluster"] for row in result.clusters] == list(map(str, range(k)))
    assert k > 3 or same_partition([row["cluster"] for row in result.rows], truth)


def test_fit_assign_and_compare_from_the_command_line(command, tmp_path, capsys):
    values, _ = blobs([70, 20, 10], apart=3)
    source = write_csv(tmp_path / "in.csv", ["x", "y"], [*values.tolist(), ["?", 1]])
    flags = "-k", 3, "--balanced", "--on-invalid", "skip"
    fuzzy = command("fit", source, "--algorithm", "fuzzy", *flags, out="a")
    found = np.array(
        [[row[f"membership_{j}"] for j in range(3)] for row in fuzzy.rows[:100]], float
    )
    np.testing.assert_allclose(found.sum(axis=0), 100 / 3)
    assert fuzzy.rows[100]["membership_0"] == ""
    assert [float(row["membership_sum"]) for row in fuzzy.clusters] == fuzzy.summary[
        "membership_sums"
    ]
    assert "Membership sum" in (fuzzy.folder / "report.html").read_text()
    same = command("assign", source, "--model", fuzzy.folder / "model", *flags[3:], out="b")
    assert same.summary["objective"] == pytest.approx(fuzzy.summary["objective"])
    moved = write_csv(tmp_path / "moved.csv", ["y", "x"], values[:, ::-1] + [0, 7])
    soft = command(
        "fit", moved, "--algorithm", "soft", *flags, "--output-format", "parquet", out="c"
    )
    assert "--algorithm" in command("fit", source, "--fuzziness", 3, out="d", status=2).err

    def compare(other, *more):
        return main(["compare", str(fuzzy.folder), other, *more]), capsys.readouterr().out

    assert compare(f"file:{same.folder}", "--max-drift", "1e-6")[0] == 0
    status, printed = compare(str(soft.folder), "--max-drift", "6")
    assert status == 4
    assert float(printed.split("transport distance: ")[1].split()[0]) == pytest.approx(7, abs=0.5)
    assert "quadratic matching" in printed
    assert compare(str(soft.folder), "--max-drift", "8")[0] == 0
    assert compare(str(tmp_path))[0] == 2
