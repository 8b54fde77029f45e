"""Tables in a real Hive metastore on Derby: through Spark Connect, and from a command."""

import pytest

import ckmeans_spark
from ckmeans_spark import InputError
from ckmeans_spark._io.spark.catalog import CatalogTable

from ..cluster.conftest import run
from .conftest import COMMAND, summary

pytestmark = pytest.mark.platform

ODD = "a`; DROP TABLE sales.shops; --"


@pytest.fixture
def fit(remote, points, tmp_path):
    remote.sql("DROP DATABASE IF EXISTS sales CASCADE")
    remote.sql("CREATE DATABASE sales")
    remote.read.parquet(str(points)).withColumnRenamed("y", ODD).write.saveAsTable("sales.shops")

    def run_fit(table, *flags, source="sales.shops", k=4, output=tmp_path / "out"):
        job = ["fit", source, "-o", output, "-k", k, "--balanced", "--effort", "fast"]
        return ckmeans_spark.run([*job, "--output-table", table, *flags])

    return run_fit


def clusters(session, name):
    return session.table(name).select("cluster").distinct().count()


def tables(session):
    return sorted(table.name for table in session.catalog.listTables("sales"))


def test_a_table_is_replaced_only_when_asked_and_only_whole(remote, fit, tmp_path, monkeypatch):
    fit("sales.select", "--output-format", "orc")
    written = remote.table("sales.`select`")
    assert (written.columns, written.count()) == (["id", "x", ODD, "cluster", "distance"], 600)
    assert written.inputFiles()[0].endswith(".orc")
    with pytest.raises(InputError, match=r"table sales\.select already exists"):
        CatalogTable(remote, None, "sales.select", None, overwrite=False)

    sql = type(remote).sql

    def failing(session, query):
        if "RENAME TO `sales`.`select`" in query and "previous" not in query:
            raise ConnectionError("The metastore went away.")
        return sql(session, query)

    with monkeypatch.context() as patch:
        patch.setattr(type(remote), "sql", failing)
        with pytest.raises(ConnectionError):
            fit("sales.select", "--overwrite", k=3)
    assert (clusters(remote, "sales.select"), tables(remote)) == (4, ["select", "shops"])
    assert summary(tmp_path / "out")["sizes"] == [150] * 4

    remote.sql("ALTER TABLE sales.`select` RENAME TO sales.select_ckmeans_previous")  # A kill.
    with pytest.raises(InputError, match="already exists"):
        CatalogTable(remote, None, "sales.select", None, overwrite=False)
    fit("`sales`.`select`", "--overwrite", k=3)
    assert (clusters(remote, "sales.select"), tables(remote)) == (3, ["select", "shops"])


def test_the_input_is_never_the_output_and_names_are_never_sql(remote, fit, points):
    remote.sql("CREATE VIEW sales.recent AS SELECT * FROM sales.shops")
    folder = remote.table("sales.shops").inputFiles()[0].rpartition("/")[0]
    remote.sql("CACHE TABLE some AS SELECT * FROM sales.shops WHERE id < 20")
    for source in ("sales.shops", "sales.recent", "some", folder):
        with pytest.raises(InputError, match="must stay untouched"):
            fit("spark_catalog.SALES.`shops`", "--overwrite", source=source)
    remote.catalog.dropTempView("some")
    with pytest.raises(InputError, match="the job reads the table"):
        fit("sales.shops", "--overwrite", "--sites", "sales.shops", source=points)
    with pytest.raises(InputError, match="the output table's folder"):
        fit("sales.zones", output=folder.replace("shops", "zones/report"))
    refusals = {
        "sales.recent": "is a view",
        "nowhere.t": "no schema",
        "sales.${env:HOME}": "not a table's name",
        "sales.t RENAME TO x; DROP TABLE shops": "cannot be written",
    }
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            fit(name, "--overwrite")
    assert (remote.table("sales.shops").count(), tables(remote)) == (600, ["recent", "shops"])


def test_a_csv_table_keeps_its_text(remote, fit):
    notes = [" a ", 'b\n"c",', "d\\", "e"]
    remote.createDataFrame(list(enumerate(notes)), "x int, note string").createTempView("notes")
    fit("sales.zones", "--output-format", "csv", "--features", "x", source="notes", k=2)
    assert [row.note for row in remote.table("sales.zones").orderBy("x").collect()] == notes


@pytest.mark.tail
def test_a_table_outlasts_the_process_that_wrote_it(points, tmp_path):
    flags = ["-k", 4, "--balanced", "--effort", "fast"]
    run([*COMMAND, "fit", points, *flags, "-o", "a", "--output-table", "zones"], tmp_path)
    names = ["--prediction-col", "again", "--distance-col", "far"]
    run([*COMMAND, "assign", "zones", "--model", "a", "-o", "b", *names], tmp_path)
    assert summary(tmp_path / "b")["cost"] == pytest.approx(summary(tmp_path / "a")["cost"])
