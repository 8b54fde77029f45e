"""The features of an anticlustering job that hold text, and so count as categories."""

import logging
from dataclasses import replace

import numpy as np

from .._constraints.categories import SETTING
from .._io.table import Holds, InputTable
from .._io.text.formatting import as_text
from .._io.text.numbers import as_numbers
from .._settings.options import Options
from .job import Job

log = logging.getLogger(__name__)

# The first rows show what a column holds.
_ROWS = 1000
# Unless the user names it, a column of text is a feature only with this many values at most.
_MOST_VALUES = 20


def with_categories(job: Job, table: InputTable, options: Options) -> Job:
    """Take the columns of text out of the job's features, named or chosen, and list them."""
    head, taken = table.frame.head(_ROWS), [*options.row_columns.values(), *(job.ignore or ())]
    others = {table.find(name, "ignore") for name in [*taken, *filter(None, [job.id_col])]}
    named = [table.find(name, "features") for name in job.features or ()]
    texts = []
    for name in named or [name for name in table.columns if name not in others]:
        if table.holds(name) is not Holds.TEXT and table.frame.types[name].name != "boolean":
            continue
        cells = as_text(head[name].combine_chunks())
        values = [cell.strip() for cell in cells.to_pylist() if cell and cell.strip()]
        numbers = np.isfinite(as_numbers(cells, table.marks([name])[name])).sum()
        is_few = 1 < len(set(values)) <= min(_MOST_VALUES, len(values) / 2)
        if 2 * numbers < len(values) and (named or is_few):
            texts.append(name)
    if not texts:
        return job
    log.info("Categories: %s", ", ".join(texts))
    features = [name for name in named if name not in texts] if named else None
    listed = [*job.params.get(SETTING, ()), *texts]
    return replace(job, features=features, params=job.params | {SETTING: listed})
