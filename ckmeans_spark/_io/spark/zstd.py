"""Text files that end in .zst, which Spark before 4.1 reads only with Hadoop's native library."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from pyspark.sql import SparkSession

from ..._backends.spark.abilities import has_jvm
from ..._core.errors import InputError
from ..._paths.base import StoragePath
from ..._paths.hadoop import HadoopPath
from ..._paths.urls import local_url

_FIRST_WITH_ZSTANDARD = (4, 1)


def readable(session: SparkSession, files: Sequence[StoragePath]) -> Sequence[StoragePath]:
    """Return `files`, with unpacked copies in place of those that this Spark cannot unpack."""
    packed = [file for file in files if file.name.endswith(".zst")]
    if not packed or not has_jvm(session) or _spark_unpacks(session):
        return files
    if not str(session.sparkContext.master).startswith("local"):
        raise InputError(
            f"Spark {session.version} needs Hadoop's native library to read {packed[0].name}. "
            "Install that, use Spark 4.1 or later, or pack the files with gzip."
        )
    scratch = Path(tempfile.mkdtemp(prefix="ckmeans-spark-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    copies = []
    # All move, and keep their folders, so that their order stays the same.
    for file in cast(Sequence[HadoopPath], files):
        inside = file.without_root.removesuffix(".zst").replace(":/", "/")  # As in /C:/data.
        copy = HadoopPath.of(session, local_url(f"{scratch}/{inside}"))
        file.copy_to(copy, unzip=file.name.endswith(".zst"))
        copies += copy.children()
    return copies


def _spark_unpacks(session: SparkSession) -> bool:
    jvm: Any = session._jvm
    version = tuple(int(part) for part in session.version.split(".")[:2])
    return version >= _FIRST_WITH_ZSTANDARD or bool(
        jvm.org.apache.hadoop.io.compress.ZStandardCodec.isNativeCodeLoaded()
    )
