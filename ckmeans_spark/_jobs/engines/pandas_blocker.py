"""Keep pandas out of a process that only runs the command line.

PyArrow imports pandas whenever it converts a value, just to see whether that is one of pandas'.
That takes longer than a small job does. Where pandas cannot be imported, it goes on without.
"""

import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder

import pyarrow as pa


class _WithoutPandas(MetaPathFinder):
    """Makes pandas look as if it were not installed."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("This job does without pandas.", name=name)


def keep_pandas_out() -> None:
    """Have PyArrow look for pandas now, and not find it. Other code can still import it.

    PyArrow remembers the answer, so this is not for a process that may go on to use Spark.
    """
    finder = _WithoutPandas()
    sys.meta_path.insert(0, finder)
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)
