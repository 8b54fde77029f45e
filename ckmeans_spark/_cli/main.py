"""The entry point: run a command, and turn its outcome into a message and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from .._core.errors import DriftError, InputError, SetupError
from .._jobs.job import HelpShown, Job, parse_job
from .._jobs.status import DONE, Outcome, status_of
from .._jobs.status_file import StatusFile, reporting_early_failure
from .terminal import show, showing_progress


def main(arguments: Sequence[str], owns_process: bool = False) -> int:
    """Run a command, and return its exit status. If it `owns_process`, nothing runs after it."""
    verbose = "--verbose" in arguments

    def prepared(job: Job) -> Job:
        nonlocal verbose
        verbose = job.verbose
        return replace(job, owns_process=owns_process, prefers_session=owns_process)

    try:
        with showing_progress(verbose):
            text = outcome_of(arguments, prepared).text
    except (Exception, KeyboardInterrupt) as error:
        if verbose and not isinstance(
            error, InputError | DriftError | SetupError | KeyboardInterrupt
        ):
            raise
        if isinstance(error, DriftError):
            show(error.findings, sys.stdout)
        status, message = status_of(error)
        show(f"ckmeans-spark: error: {message}", sys.stderr)
        return status
    show(text, sys.stdout)
    return DONE


def run() -> None:
    """Run the process's own arguments. Only a failure exits, as a platform may take any for one."""
    if "PYSPARK_GATEWAY_PORT" in os.environ and hasattr(sys.stdout, "reconfigure"):
        # spark-submit merges both streams into its standard output. Keep their order.
        sys.stdout.reconfigure(line_buffering=True)
    if threading.current_thread() is threading.main_thread():
        # A scheduler stops a job with SIGTERM, which should clean up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = DONE
    with suppress(HelpShown):
        status = main(sys.argv[1:], owns_process=True)
    if status:
        sys.exit(status)


def outcome_of(arguments: Sequence[str], prepared: Callable[[Job], Job]) -> Outcome:
    job: Job | None = None

    def status_file() -> StatusFile | None:
        return StatusFile.guessed(arguments) if job is None else StatusFile.of(job)

    with reporting_early_failure(status_file), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyspark")
        job = prepared(parse_job(arguments))
        if (file := status_file()) is not None:
            file.withdraw()
        return _command(job.command)(job)


def _command(name: str) -> Callable[[Job], Outcome]:
    """Import late, so that a mistyped flag is answered at once."""
    if name == "warm-up":
        return _warm_up
    if name == "compare":
        from .._jobs.compare import compare

        return compare
    if name == "choose-k":
        from .._jobs.choose_k import choose_k

        return choose_k
    from .._jobs.fit_and_assign import execute

    return execute


def _warm_up(job: Job) -> Outcome:
    from .._backends.memory.warm_up import warm_up

    folder = warm_up()
    return Outcome(f"The compiled kernels are in {folder}", {"cache": folder})
