"""The entry point: run a command, and turn its outcome into a message and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from .._core.errors import DriftError, InputError, SetupError, spelled
from .._jobs.job import Job
from .._jobs.options import flag_name
from .._jobs.status import DONE, status_of
from .._jobs.status_file import StatusFile, reporting_early_failure
from .arguments import guessed_status_file, parse_job
from .commands import Outcome, run_job
from .parser import HelpShown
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
    """Parse the arguments, and run the job as `prepared` returns it."""
    try:
        with spelled(flag_name):
            job = prepared(parse_job(arguments))
    except HelpShown:
        raise
    except BaseException as error:
        if (guessed := guessed_status_file(arguments)) is not None:
            guessed.write_failure(error)
        raise
    with reporting_early_failure(StatusFile.of(job)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyspark")
        return run_job(job)
