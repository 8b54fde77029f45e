"""The entry point: run a command, and turn its outcome into a message and an exit status."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NoReturn

from .._core.errors import DriftError, InfeasibleError, InputError, SetupError, gist, spelled
from .display import showing_progress
from .job import Job, flag_name, parse_job

DONE, FAILED, BAD_INPUT, INFEASIBLE, DRIFTED = range(5)


def main(arguments: Sequence[str], owns_process: bool = False) -> int:
    """Run a command, and return its exit status. If it `owns_process`, nothing runs after it."""
    verbose = "--verbose" in arguments
    try:
        with spelled(flag_name), showing_progress(verbose), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyspark")
            job = replace(parse_job(arguments), owns_process=owns_process)
            verbose = job.verbose
            result = _command(job.command)(job)
    except InputError as error:
        return _fail(str(error), INFEASIBLE if isinstance(error, InfeasibleError) else BAD_INPUT)
    except DriftError as error:
        print(error.findings)
        return _fail(str(error), DRIFTED)
    except SetupError as error:
        return _fail(str(error), FAILED)
    except KeyboardInterrupt:
        return _fail("Interrupted.", FAILED)
    except Exception as error:
        if verbose:
            raise
        return _fail(f"{gist(error)} (Run with --verbose for the details.)", FAILED)
    print(result)
    return DONE


def _command(name: str) -> Callable[[Job], str]:
    """Import late, so that a mistyped flag is answered at once."""
    if name == "warm-up":
        return _warm_up
    if name == "compare":
        from .compare import compare

        return compare
    if name == "choose-k":
        from .choosing import choose_k

        return choose_k
    from .commands import execute

    return execute


def _warm_up(job: Job) -> str:
    from .._backends.memory.warm_up import warm_up

    return f"The compiled kernels are in {warm_up()}"


def _fail(message: str, status: int) -> int:
    print(f"ckmeans-spark: error: {message}", file=sys.stderr)
    return status


def run() -> NoReturn:
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        # spark-submit merges both streams into its standard output. Keep their order.
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    # A scheduler stops a job with SIGTERM, which should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main(sys.argv[1:], owns_process=True))
