"""Spark ML's writer and reader, on the one stored format."""

from collections.abc import Callable
from typing import Any

from pyspark.ml.util import MLReader, MLWriter

from .._backends.spark.executors import check_shares
from .._backends.spark.part_folder import SparkFolder
from .._paths.part_folder import PartFolder


class StageWriter(MLWriter):
    """The writer of a stage, which calls `save` with the folder."""

    def __init__(self, save: Callable[[PartFolder], None]) -> None:
        super().__init__()
        self._save = save

    def _handleOverwrite(self, path: str) -> None:
        # The inherited method needs the JVM. An empty overwrite clears the folder anywhere.
        self.sparkSession.range(0).write.mode("overwrite").parquet(str(path))

    def saveImpl(self, path: str) -> None:
        check_shares(self.sparkSession, str(path), "the folder")
        self._save(SparkFolder(self.sparkSession, str(path)))


class StageReader(MLReader[Any]):
    """The reader of a stage, which calls `load` with the folder."""

    def __init__(self, load: Callable[[PartFolder], Any]) -> None:
        super().__init__()
        self._load = load

    def load(self, path: str) -> Any:
        return self._load(SparkFolder(self.sparkSession, str(path)))


def class_of(stage: object) -> dict[str, str]:
    """Return the metadata by which a pipeline finds a stage's class, which may be a subclass."""
    return {"class": f"{type(stage).__module__}.{type(stage).__name__}"}
