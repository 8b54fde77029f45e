"""Recognize the row of totals that ends many a spreadsheet."""

import logging
import math
import re
from dataclasses import replace

import pyarrow as pa

from ..table import InputTable
from ..text.numbers import as_numbers

log = logging.getLogger(__name__)

_TOTAL = re.compile(r"(?i)\W*(grand |sub)?(totals?|totale|totaal|sum|summe|somme|gesamt\w*)\W*")
# A sheet shows rounded numbers, and a mean has fewer digits than a sum.
_SUM_ROUNDING, _MEAN_ROUNDING = 1e-4, 1e-2


def without_totals(table: InputTable) -> InputTable:
    """Drop a spreadsheet's last row if it is labeled as a total, and does sum up the others.

    One sum could be chance, as for a shop named Total with the id 3. So at least half of the row's
    numbers must be the sums or the means of their columns.
    """
    columns = [name for name in table.columns if name not in table.folder_labels]
    last = table.frame.last_row()
    if last is None or not any(_TOTAL.fullmatch(last[name] or "") for name in columns):
        return table
    others, marks = table.frame.without_last(), table.marks(columns)
    compared = sums = summaries = 0
    for name, column in others.profile(marks)[1].items():
        own = as_numbers(pa.array([last[name]], pa.string()), marks[name])[0]
        if math.isnan(own) or not own or not column.mean:
            continue
        is_sum = math.isclose(own, column.mean * column.numbers, rel_tol=_SUM_ROUNDING)
        compared, sums = compared + 1, sums + is_sum
        summaries += is_sum or math.isclose(own, column.mean, rel_tol=_MEAN_ROUNDING)
    if not sums or 2 * summaries < compared:
        log.warning("The last row is labeled as a total, but does not sum the others, and is kept.")
        return table
    log.warning("The last row holds the totals of the others, and is left out.")
    return replace(table, frame=others)
