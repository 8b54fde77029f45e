"""The status file, which tells a scheduler how a run ended. docs/formats.md has its keys."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

from .._core.errors import InputError, SetupError, gist, spelled
from .._paths import direct_path
from .._paths.base import StoragePath
from .._paths.urls import is_local, is_within
from .job import Job
from .options import flag_name
from .status import DONE, FAILED, status_of

log = logging.getLogger(__name__)

_STATES = ("done", "failed", "bad_input", "infeasible", "drifted")
_FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20  # No status is longer.
# Set once an engine has taken over the status file, as it may reach storage that we cannot.
_taken_over: ContextVar[list[bool]] = ContextVar("taken_over")


@dataclass(frozen=True)
class StatusFile:
    """The file at `path`. It must not lie in the `output`, nor replace a file of the `inputs`."""

    path: str
    output: str | None
    inputs: Sequence[str]

    @classmethod
    def of(cls, job: Job) -> "StatusFile | None":
        if job.status_file is None:
            return None
        return cls(job.status_file, job.output, job.read_paths)

    def checked_path(self, path_of: Callable[[str], StoragePath]) -> StoragePath:
        """Return where to write, or raise `InputError` if that would do harm."""
        file = path_of(self.path)

        def lies_in(path: str) -> bool:
            with suppress(InputError):  # A path that we cannot reach does not hold this one.
                return is_within(str(file.resolved()), str(path_of(path).resolved()))
            return False

        if self.output and lies_in(self.output):
            raise InputError(
                f"<<statusFile>>={self.path!r} lies in the output folder, which is replaced whole. "
                "Choose a path beside it."
            )
        if file.exists() and not _is_status(file) and any(map(lies_in, self.inputs)):
            raise InputError(
                f"<<statusFile>>={self.path!r} is a file that the job reads, which must stay "
                "untouched. Choose another path."
            )
        return file

    def withdraw(self) -> None:
        """Replace an earlier run's local status, lest it outlive a kill while Spark starts."""
        if is_local(self.path) and (file := self.checked_path(direct_path)).exists():
            file.write(_running())

    def write_failure(self, error: BaseException) -> None:
        """Report an error with no engine at hand."""
        with _warning_of_faults(), spelled(flag_name):
            self.checked_path(direct_path).write(_failure(error))


@contextmanager
def reporting(status: StatusFile | None, path_of: Callable[[str], StoragePath]) -> Iterator[None]:
    """Keep the status file up to date while an engine runs."""
    if status is None:
        yield
        return
    _taken_over.get([]).append(True)
    file = status.checked_path(path_of)
    file.write(_running())
    try:
        with spelled(flag_name):
            yield
    except BaseException as error:
        with _warning_of_faults():
            file.write(_failure(error))
        raise
    file.write(_report(DONE, _STATES[DONE], False, ""))


@contextmanager
def reporting_early_failure(status: StatusFile | None) -> Iterator[None]:
    """Keep the status file, if there is one, up to date until an engine has started."""
    token = _taken_over.set([])
    try:
        with spelled(flag_name):
            if status is not None:
                status.withdraw()
            yield
    except BaseException as error:
        if status is not None and not _taken_over.get():
            status.write_failure(error)
        raise
    finally:
        _taken_over.reset(token)


def _is_status(file: StoragePath) -> bool:
    with suppress(ValueError, AttributeError, IsADirectoryError):
        return bool({"format_version", "retry"} <= json.loads(file.read(_MAX_BYTES)).keys())
    return False


@contextmanager
def _warning_of_faults() -> Iterator[None]:
    """Only warn if a failure cannot be reported, as the job's own error matters more."""
    try:
        yield
    except Exception as fault:
        log.warning("The status file could not be written: %s", gist(fault))


def _failure(error: BaseException) -> str:
    status, message = status_of(error)
    can_retry = status == FAILED and not isinstance(error, SetupError)
    return _report(status, _STATES[status], can_retry, message)


def _running() -> str:
    return _report(None, "running", True, "The job is running, or was killed.")


def _report(status: int | None, state: str, can_retry: bool, message: str) -> str:
    report = {"status": status, "state": state, "retry": can_retry, "message": message}
    return json.dumps({"format_version": _FORMAT_VERSION} | report, indent=2) + "\n"
