"""What a command prints. Progress is a bar on a terminal, and log lines anywhere else."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO


def show(text: str, stream: TextIO) -> None:
    """Print a text. A character that the stream's encoding lacks becomes an escape."""
    print(_encodable(text, stream), file=stream)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Lines(logging.StreamHandler):
    """A line for each record, with the time."""

    def format(self, record: logging.LogRecord) -> str:
        stamp = logging.Formatter().formatTime(record, "%H:%M:%S")
        return _encodable(f"{stamp} {_labeled(record)}", self.stream)


class _Bar(logging.Handler):
    """Progress records redraw one line. Others are printed above it."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._stage = ""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm  # Only a terminal needs it, and only once the flags are good.

        if not hasattr(record, "progress"):
            tqdm.write(_labeled(record), file=sys.stderr)
            return
        stage, step, steps, cost = record.progress
        if stage != self._stage:
            self.close()
            counted = "{desc} |{bar}| {n}/{total}{postfix} [{elapsed}]"
            self._stage = stage
            self._bar = tqdm(
                desc=stage,
                total=steps,
                leave=False,
                file=sys.stderr,
                bar_format=counted if steps else "{desc} ...",
            )
        if cost is not None:
            self._bar.n = step
            self._bar.set_postfix_str(f"cost {cost:.7g}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _labeled(record: logging.LogRecord) -> str:
    return "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()


@contextmanager
def showing_progress(verbose: bool) -> Iterator[None]:
    log = logging.getLogger("ckmeans_spark")
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and not verbose
    handler, level = _Bar() if on_terminal else _Lines(sys.stderr), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()
