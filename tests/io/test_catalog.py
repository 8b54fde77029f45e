"""What is asked of a Delta catalog, which is a mock here: no Delta connector is at hand."""

from contextlib import ExitStack
from unittest import mock

import pytest
from pyspark.errors import AnalysisException

from ckmeans_spark._io.spark.catalog import CatalogTable

pytestmark = pytest.mark.usefixtures("spark")  # A column needs a session.


def published(exists, refusal=None):
    """Publish a table whose catalog chooses Delta, and return the names of the writer's calls."""
    session = mock.Mock()
    session.catalog.tableExists.side_effect = lambda name: exists and name == "`zones`"
    session.sql().collect.return_value = [("Provider", "string"), ("Provider", "delta")]
    writer = session.table().writeTo().using()
    writer.option.return_value = writer
    writer.replace.side_effect = refusal and AnalysisException(refusal)
    with ExitStack() as stack:
        table = CatalogTable(session, stack, "zones", None, overwrite=True)
        table.stage(mock.Mock())
        table.publish()
    assert "PURGE" not in session.sql.call_args.args[0]
    return [call[0] for call in writer.method_calls]


def test_a_delta_table_is_created_or_replaced_in_one_commit():
    assert (published(exists=False), published(exists=True)) == (["create"], ["replace"])


def test_a_delta_that_cannot_replace_a_table_overwrites_it():
    calls = published(True, "Table zones does not support truncate in batch mode.")
    assert calls == ["replace", "option", "overwrite"]
    with pytest.raises(AnalysisException, match="Permission denied"):
        published(True, "Permission denied")
