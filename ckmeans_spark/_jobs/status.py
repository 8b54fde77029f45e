"""The exit status of a run."""

from .._core.errors import DriftError, InfeasibleError, InputError, SetupError, gist

DONE, FAILED, BAD_INPUT, INFEASIBLE, DRIFTED = range(5)


def status_of(error: BaseException) -> tuple[int, str]:
    """Return the exit status and the message for an error."""
    if isinstance(error, InputError):
        return INFEASIBLE if isinstance(error, InfeasibleError) else BAD_INPUT, str(error)
    if isinstance(error, DriftError):
        return DRIFTED, str(error)
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return FAILED, "Interrupted."
    if isinstance(error, SetupError):
        return FAILED, str(error)
    return FAILED, f"{gist(error)} (Run with --verbose for the details.)"
