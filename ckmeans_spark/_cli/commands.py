"""Run the job of each command, and give its outcome.

The jobs are imported late, so that a mistyped flag is answered at once.
"""

from typing import Any, NamedTuple

from .._jobs.job import Job


class Outcome(NamedTuple):
    """What a command gives: the `text` for standard output, and the `summary` for a program."""

    text: str
    summary: dict[str, Any]


def run_job(job: Job) -> Outcome:
    if job.command == "warm-up":
        from .._backends.memory.warm_up import warm_up

        folder = warm_up()
        return Outcome(f"The compiled kernels are in {folder}", {"cache": folder})
    if job.command == "compare":
        from .._jobs.compare import compare

        comparison = compare(job)
        return Outcome(comparison.findings, comparison.distances)
    from .result_tables import choice_table, result_table

    if job.command == "choose-k":
        from .._jobs.choose_k import choose_k

        chosen = choose_k(job)
        return Outcome(choice_table(chosen.choice, chosen.folder), chosen.summary)
    from .._jobs.assign import assign
    from .._jobs.fit import fit

    written = fit(job) if job.command == "fit" else assign(job)
    return Outcome(result_table(written.facts, written.folder), written.summary)
