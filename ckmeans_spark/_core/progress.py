"""Progress goes out as log records, which carry their numbers for a display to pick up."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("ckmeans_spark.progress")
_printing = ContextVar("printing", default=False)
_stage = ContextVar("stage", default="")
_silent = ContextVar("silent", default=False)


def report(
    stage: str, step: int | None = None, steps: int | None = None, cost: float | None = None
) -> None:
    """Log that a `stage` has begun, or has reached `step` of at most `steps`."""
    if _silent.get():
        return
    _stage.set(stage if step is None else f"{stage}, iteration {step + 1}")
    text = stage
    if step is not None:
        text += f": iteration {step} of at most {steps}"
    if cost is not None:
        text += f", cost {cost:.10g}"
    log.info(text, extra={"progress": (stage, step, steps, cost)})
    if _printing.get():
        print(text, file=sys.stderr)


def current_stage() -> str:
    """Return what this thread has been doing since its last report."""
    return _stage.get()


@contextmanager
def silenced() -> Iterator[None]:
    """Report no progress from this thread, as for fits that are not the user's."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def printed(wanted: bool) -> Iterator[None]:
    """Also print this thread's progress to standard error, whatever the logging setup."""
    token = _printing.set(bool(wanted))
    try:
        yield
    finally:
        _printing.reset(token)
