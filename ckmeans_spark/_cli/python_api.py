"""The command line as a function."""

import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .main import outcome_of
from .parser import HelpShown


def run(arguments: str | Sequence[object]) -> dict[str, Any]:
    """Run the command line as a function, for a notebook or a scheduler's Python task.

    Unless `--engine` says otherwise, the job runs on the active Spark session if there is one.
    That session is left running and unchanged. Nothing is printed; progress goes to `logging`.

    Parameters
    ----------
    arguments : str, or sequence of str, paths and numbers
        What would follow ``ckmeans-spark``. One string is split as a shell would split it.
        On Windows a backslash is part of a path, and not an escape.

    Returns
    -------
    dict
        The content of summary.json. For ``compare``, the distance by each method.

    Raises
    ------
    InputError
        If the options or the input are wrong.
    InfeasibleError
        If the bounds cannot be met.
    DriftError
        If ``compare`` finds more drift than ``--max-drift`` allows.

    Examples
    --------
    >>> import ckmeans_spark
    >>> ckmeans_spark.run("fit sales.shops -o out -k 4 --balanced")["sizes"]  # doctest: +SKIP
    [150, 150, 150, 150]
    """
    words = _words(arguments) if isinstance(arguments, str) else list(map(str, arguments))
    with suppress(HelpShown):
        return outcome_of(words, lambda job: replace(job, prefers_session=True)).summary
    return {}


def _words(line: str) -> list[str]:
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = lexer.escape.replace(os.sep, "")
    return list(lexer)
