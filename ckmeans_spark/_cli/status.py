"""The outcome of a run: its exit status, and the status file that tells a scheduler the same."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from .._core.errors import DriftError, InfeasibleError, InputError, SetupError, gist, spelled
from .job import flag_name
from .tables.places import Place

log = logging.getLogger(__name__)

DONE, FAILED, BAD_INPUT, INFEASIBLE, DRIFTED = range(5)
_NAMES = ("done", "failed", "bad_input", "infeasible", "drifted")
_FORMAT_VERSION = 1
# Set once an engine has taken over the status file, as it may reach storage that we cannot.
_taken_over: ContextVar[list[bool]] = ContextVar("taken_over")


class Outcome(NamedTuple):
    """What a command gives: the `text` for standard output, and the `summary` for a program."""

    text: str
    summary: dict[str, Any]


def status_of(error: BaseException) -> tuple[int, str]:
    """Return the exit status and the message for an error."""
    if isinstance(error, InputError):
        return INFEASIBLE if isinstance(error, InfeasibleError) else BAD_INPUT, str(error)
    if isinstance(error, DriftError):
        return DRIFTED, str(error)
    if isinstance(error, KeyboardInterrupt):
        return FAILED, "Interrupted."
    if isinstance(error, SetupError):
        return FAILED, str(error)
    return FAILED, f"{gist(error)} (Run with --verbose for the details.)"


@contextmanager
def reporting(path: str | None, place_of: Callable[[str], Place]) -> Iterator[None]:
    """Keep the status file up to date while an engine runs."""
    if path is None:
        yield
        return
    _taken_over.get([]).append(True)
    file = place_of(path)
    file.write(_report(None, "running", True, "The job is running, or was killed."))
    try:
        with spelled(flag_name):
            yield
    except BaseException as error:
        _write_failure(lambda: file, error)
        raise
    file.write(_report(DONE, _NAMES[DONE], False, ""))


@contextmanager
def reporting_early_failure(path: Callable[[], str | None]) -> Iterator[None]:
    """Write the status file, if it has a `path`, for a failure before any engine has started."""

    def file() -> Place:
        from .engines.files import file_place

        return file_place(str(path()))

    token = _taken_over.set([])
    try:
        with spelled(flag_name):
            yield
    except Exception as error:
        if not _taken_over.get() and path() is not None:
            _write_failure(file, error)
        raise
    finally:
        _taken_over.reset(token)


def _write_failure(file: Callable[[], Place], error: BaseException) -> None:
    status, message = status_of(error)
    can_retry = status == FAILED and not isinstance(error, SetupError)
    try:
        file().write(_report(status, _NAMES[status], can_retry, message))
    except Exception as fault:  # The job's own error matters more.
        log.warning("The status file could not be written: %s", gist(fault))


def _report(status: int | None, state: str, can_retry: bool, message: str) -> str:
    report = {"status": status, "state": state, "retry": can_retry, "message": message}
    return json.dumps({"format_version": _FORMAT_VERSION} | report, indent=2) + "\n"
