"""The `choose-k` job: score a range of k, and recommend one."""

import json
import math
from dataclasses import asdict, astuple, fields
from typing import Any, NamedTuple

from .. import __version__
from .._clustering.choosing import Ranking, Score, choose
from .._report.choice import render_choice
from .._settings.options import Options
from .job import Job
from .opening import opened
from .output_files import FORMAT_VERSION


class Chosen(NamedTuple):
    """What the job gives: its choice, its output folder, and the content of summary.json."""

    choice: Ranking
    folder: str
    summary: dict[str, Any]


def choose_k(job: Job) -> Chosen:
    Options.of(job.params)
    with opened(job, {}) as at_hand:
        first, last = job.k_range
        with at_hand.solving():
            choice = choose(at_hand.rows(), range(first, last + 1), at_hand.options)
        rows = [
            ",".join("" if math.isnan(v) else repr(v) for v in astuple(s)) for s in choice.scores
        ]
        header = ",".join(field.name for field in fields(Score))
        summary = {"format_version": FORMAT_VERSION, "version": __version__} | asdict(choice)
        summary |= {"scores": "scores.csv", "features": at_hand.prepared.names}
        summary["engine"] = at_hand.engine.name
        with at_hand.output.staging() as folder:
            (folder / "scores.csv").write("\n".join([header, *rows, ""]))
            (folder / "report.html").write(render_choice(choice, job.source_name))
            (folder / "summary.json").write(json.dumps(summary, indent=2) + "\n")
        return Chosen(choice, at_hand.output.path.shown, summary)
