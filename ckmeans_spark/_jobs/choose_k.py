"""The `choose-k` command."""

import json
import math
from dataclasses import asdict, astuple, fields

from .. import __version__
from .._clustering.choosing import Score, choose
from .._report.choice import render_choice
from .._settings.options import Options
from .job import Job
from .opening import opened
from .output_files import FORMAT_VERSION
from .status import Outcome


def choose_k(job: Job) -> Outcome:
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
        with at_hand.destination.staging() as folder:
            (folder / "scores.csv").write("\n".join([header, *rows, ""]))
            (folder / "report.html").write(render_choice(choice, job.source_name))
            (folder / "summary.json").write(json.dumps(summary, indent=2) + "\n")
        shown = at_hand.destination.folder.shown
    lines = [f"{'k':>6} {'cost':>13} {'BIC':>13} {'silhouette':>11} {'elbow':>8}"]
    lines += [
        f"{s.k:>6} {s.cost:>13.6g} {s.bic:>13.7g} {s.silhouette:>11.3f} {s.elbow:>8.2f}"
        for s in choice.scores
    ]
    votes = ", ".join(f"{name} {k}" for name, k in choice.votes.items())
    lines += [f"Recommended: k = {choice.k} ({votes}).", f"Results: {shown}"]
    return Outcome("\n".join(lines), summary)
