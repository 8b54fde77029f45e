"""Keep pandas out of a process that only runs the command line.

PyArrow imports pandas whenever it converts a value, just to see whether that is one of pandas'.
That takes longer than a small job does. Where pandas cannot be imported, it goes on without.
"""

import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder


class _WithoutPandas(MetaPathFinder):
    """Makes pandas look as if it were not installed."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("This job does without pandas.", name=name)


_FINDER = _WithoutPandas()


def keep_pandas_out() -> None:
    """PyArrow remembers the answer, so this is not for a process that may go on to use Spark."""
    sys.meta_path.insert(0, _FINDER)


def let_pandas_in() -> None:
    if _FINDER in sys.meta_path:
        sys.meta_path.remove(_FINDER)
