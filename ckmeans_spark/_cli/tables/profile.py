"""What each column holds, from one pass, and which columns that makes features."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import Column
from pyspark.sql import functions as sf
from pyspark.sql.types import NumericType, StringType

from ..._backends.spark.columns import named
from .numbers import parsed
from .table import POSITION, InputTable, position

log = logging.getLogger(__name__)

_ID_NAME = re.compile(
    r"(^|[\W_])(?i:id|key|index|idx|zip|zipcode|postcode|code|nr|no)\W*$|[a-z]I[dD]$|^(?i:id)[\W_]"
)

_WITH_UNIT = r"^\s*-?(\p{Sc}\s*-?[0-9][0-9., ]*|[0-9][0-9., ]*\s*[\p{Sc}%])\s*$"
_TOTAL = re.compile(r"(?i)\W*(grand |sub)?(totals?|totale|totaal|sum|summe|somme|gesamt\w*)\W*")
# A sheet shows rounded numbers, and a mean has fewer digits than a sum.
_SUM_ROUNDING, _MEAN_ROUNDING = 1e-4, 1e-2


def as_number(table: InputTable, name: str) -> Column:
    """Return a column's finite numbers as doubles, and null for any other cell."""
    column = named(name)
    if isinstance(table.frame.schema[name].dataType, StringType):
        number = parsed(column, table.decimals.marks.get(name, "."))
    else:
        number = column.cast("double")
    return sf.when(sf.abs(number) < math.inf, number)


def may_be_numeric(table: InputTable, name: str) -> bool:
    return isinstance(table.frame.schema[name].dataType, NumericType | StringType)


@dataclass(frozen=True)
class Profile:
    """Counts of cells: `filled`, of them `numbers`, of them `whole`, of them zero-`padded`.

    `with_unit` counts the cells that are numbers but for a currency or percent sign.
    """

    name: str
    filled: int
    numbers: int
    whole: int
    padded: int
    with_unit: int
    low: float | None
    high: float | None
    variance: float | None

    @property
    def looks_like_id(self) -> bool:
        """Whether it is named as an id, or is spread as a serial number is."""
        if self.whole < self.numbers or self.low is None or self.high is None:
            return False
        count, span = self.numbers, self.high - self.low + 1
        serial = (
            count >= 10 and span == count and math.isclose(self.variance or 0, (count**2 - 1) / 12)
        )
        return serial or _ID_NAME.search(self.name) is not None


def profile(table: InputTable, names: Sequence[str]) -> tuple[int, dict[str, Profile]]:
    """Return the number of rows, and the profile of each named column."""
    columns, measures = [], [sf.count("*")]
    for index, name in enumerate(names):
        text, number = sf.col(f"t{index}"), sf.col(f"n{index}")
        is_text = isinstance(table.frame.schema[name].dataType, StringType)
        columns += [named(name).alias(f"t{index}"), as_number(table, name).alias(f"n{index}")]
        # Marks for a missing value say nothing about what the column is meant to hold.
        filled = (
            ~text.rlike(r"^\s*(?i:\?|-+|n/?a|#n/a|nan|null|none)?\s*$")
            if is_text
            else text.isNotNull()
        )
        padded = text.rlike(r"^\s*0[0-9]+\s*$") if is_text else sf.lit(False)
        measures += [
            sf.count_if(filled),
            sf.count(number),
            sf.count_if(number % 1 == 0),
            sf.count_if(padded),
        ]
        priced = text.rlike(_WITH_UNIT) if is_text else sf.lit(False)
        measures += [sf.count_if(priced), sf.min(number), sf.max(number), sf.var_pop(number)]
    rows, *values = table.frame.select(sf.lit(0), *columns).agg(*measures).collect()[0]
    return rows, {name: Profile(name, *values[8 * i : 8 * i + 8]) for i, name in enumerate(names)}


def without_totals(table: InputTable) -> InputTable:
    """Drop a spreadsheet's last row if it is labeled as a total, and does sum up the others.

    One sum could be chance, as for a shop named Total with the id 3. So at least half of the row's
    numbers must be the sums or the means of their columns.
    """
    columns = [name for name in table.columns if name not in table.folder_labels]
    last = table.frame.orderBy(sf.desc(POSITION)).first()
    if last is None or not any(_TOTAL.fullmatch(last[name] or "") for name in columns):
        return table
    is_last = sf.col(POSITION) == position(*map(sf.lit, last[POSITION]))
    measures = []
    for name in columns:
        number = as_number(table, name)
        others = sf.when(~is_last, number)
        measures.append(sf.struct(sf.sum(sf.when(is_last, number)), sf.sum(others), sf.avg(others)))
    found = [column for column in table.frame.agg(*measures).collect()[0] if all(column)]
    sums = [math.isclose(own, total, rel_tol=_SUM_ROUNDING) for own, total, _ in found]
    means = [math.isclose(own, mean, rel_tol=_MEAN_ROUNDING) for own, _, mean in found]
    summarized = sum(is_sum or is_mean for is_sum, is_mean in zip(sums, means, strict=True))
    if not any(sums) or 2 * summarized < len(found):
        log.warning("The last row is labeled as a total, but does not sum the others, and is kept.")
        return table
    log.warning("The last row holds the totals of the others, and is left out.")
    return replace(table, frame=table.frame.where(~is_last))


def choose_features(table: InputTable, profiles: Sequence[Profile]) -> list[str]:
    """Return the columns that are mostly numbers. Warn of each that is a close call."""
    chosen = []
    for column in profiles:
        name = column.name
        is_text = isinstance(table.frame.schema[name].dataType, StringType)
        mostly_numbers = 2 * column.numbers > column.filled or (column.filled and not is_text)
        if not mostly_numbers:
            if 5 * (column.numbers + column.with_unit) > column.filled:
                log.warning(
                    "Column %r is not a feature, as only %d of its %d cells are plain numbers.",
                    name,
                    column.numbers,
                    column.filled,
                )
        elif is_text and not table.textual:
            log.warning(
                "Column %r is not a feature, as it is stored as text. Name it in --features to use "
                "it.",
                name,
            )
        elif column.padded and column.whole == column.numbers:
            log.warning(
                "Column %r is not a feature: with its leading zeros it looks like an id. Name it "
                "in --features to use it.",
                name,
            )
        else:
            chosen.append(name)
            if column.looks_like_id:
                log.warning(
                    "Feature %r looks like an id. If it is one, leave it out with --ignore.", name
                )
    return chosen


def warn_if_swamped(profiles: Sequence[Profile]) -> None:
    variances = {column.name: column.variance or 0.0 for column in profiles}
    largest = max(variances, key=lambda name: variances[name])
    rest = sum(variance for name, variance in variances.items() if name != largest)
    if 0 < 25 * rest < variances[largest]:
        log.warning(
            "The scale of feature %r swamps the rest: it has %.1f%% of the variance. Consider "
            "--scale standard.",
            largest,
            100 / (1 + rest / variances[largest]),
        )
