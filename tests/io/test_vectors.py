"""Embeddings, as NumPy saves them and as pandas writes them to a CSV."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ckmeans_spark._core import memmap as mapping
from ckmeans_spark._core.errors import InputError
from ckmeans_spark._io.features.preparation import Roles, prepare
from ckmeans_spark._metrics.checks import checked_rows
from ckmeans_spark._metrics.squared import Cosine, Metric

from ..commands import only_on
from ..marks import tail_but

VECTORS = np.add.outer([0, 1, 10, 11], np.arange(40) / 4).astype(np.float32)
CENTERS = (VECTORS[::2] + 0.5).tolist()
CSV = ["-k", 2, "--balanced", "--output-format", "csv"]


def centers(result):
    rows = ([round(float(cell), 9) for cell in list(row.values())[-40:]] for row in result.clusters)
    return sorted(rows)


def cleaned(table):
    return prepare(table, Roles(None, (), {}, False, True, False)).clean


def test_a_folder_of_matrices_of_any_type(command, tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/a.npy", np.asfortranarray(VECTORS[:2], ">f4"))
    np.save(tmp_path / "in/b.npy", VECTORS[:0])
    np.save(tmp_path / "in/c.npy", np.vstack([VECTORS[:1] * np.nan, VECTORS[2:]]).astype("f2"))
    assert "Row 1 of c.npy" in command("fit", tmp_path / "in", *CSV, status=2).err
    found = command("fit", tmp_path / "in", *CSV, "--on-invalid", "skip")
    assert centers(found) == CENTERS
    assert list(found.rows[0]) == ["row", "cluster", "distance"]
    assert [row["row"] for row in found.rows if row["cluster"]] == ["0", "1", "3", "4"]


@only_on("memory")
@pytest.mark.parametrize("files", [1, 2])
def test_a_matrix_is_mapped_and_keeps_its_type(read, tmp_path, files):
    for number in range(files):
        np.lib.format.open_memmap(tmp_path / f"{number}.npy", "w+", np.float32, (20_000, 1000))
    cleaned(read(tmp_path))  # Imports take memory too.
    tracemalloc.start()
    matrix = cleaned(read(tmp_path)).features
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (matrix.dtype, matrix.shape) == (np.float32, (20_000 * files, 1000))
    assert peak < matrix.nbytes / 4


def test_a_mapped_matrix_is_normalized_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(mapping, "_SMALL_BYTES", 0)
    np.save(tmp_path / "in.npy", VECTORS)
    values = np.load(tmp_path / "in.npy", mmap_mode="r")
    assert np.shares_memory(checked_rows(values, None, Metric()).values, values)
    unit = checked_rows(values, None, Cosine()).values
    assert mapping._is_mapped(unit)
    assert (unit == Cosine().embed(VECTORS)).all()


@only_on("memory")
@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 1, 3)), r"shape \(2, 1, 3\)"),
        (np.array([[None]]), "type object"),
        (np.zeros((0, 3)), "no rows"),
    ],
)
def test_other_arrays_are_refused(read, tmp_path, array, message):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


FORMS = [np.ndarray.tolist, list, np.array, lambda row: tuple(row.tolist())]


@pytest.mark.parametrize("form", tail_but(FORMS[:1], FORMS), ids=range(4))
def test_vectors_as_pandas_writes_them(command, tmp_path, form):
    rows = pd.DataFrame({"text": list("abcd"), "ada": list(map(form, VECTORS))}, [7, 3, 9, 4])
    rows.to_csv(tmp_path / "in.csv")
    found = command("fit", tmp_path / "in.csv", *CSV)
    assert centers(found) == CENTERS
    assert found.rows[0]["ada"] == str(form(VECTORS[0]))


@only_on("memory")
def test_a_model_of_columns_labels_a_matrix(command, tmp_path):
    pd.DataFrame(VECTORS).to_csv(tmp_path / "in.csv")
    fitted = command("fit", tmp_path / "in.csv", *CSV)
    assert centers(fitted) == CENTERS
    np.save(tmp_path / "in.npy", VECTORS)
    again = command("assign", tmp_path / "in.npy", "--model", fitted.folder, *CSV[3:], out="again")
    assert [row["cluster"] for row in again.rows] == [row["cluster"] for row in fitted.rows]


@only_on("memory")
def test_short_lists_are_features_only_if_nothing_else_is(read, tmp_path):
    rows = pd.DataFrame({"range": [[1, 2], [3, 4]], "mark": [50, 60]})
    rows.to_csv(tmp_path / "in.csv")
    assert cleaned(read(tmp_path)).cleaning.features == ["mark"]
    rows[["range"]].to_csv(tmp_path / "in.csv")
    assert cleaned(read(tmp_path)).features.to_pylist() == [[1, 2], [3, 4]]
    pd.DataFrame({"embedding": [np.ones(2000)]}).to_csv(tmp_path / "in.csv")
    with pytest.raises(InputError, match="in place of most values"):
        cleaned(read(tmp_path))
