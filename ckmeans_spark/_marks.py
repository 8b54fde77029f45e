"""What a row can carry besides its features and weight, and the merging of linked rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ._checks import RowError, name_of
from ._errors import InfeasibleError, InputError, InvalidRows
from ._metrics import squared_norms
from ._rows import LOAD, MEMBERS, PIN, PREVIOUS, SCATTER, STAYERS, Rows, mix
from ._types import Floats, Ints

# The setting whose column gives each mark.
SETTING_OF = {LOAD: "loadCol", PIN: "pinCol", PREVIOUS: "previousCol"}

# What a surface puts in a column of clusters for text that names none.
NO_SUCH_CLUSTER = -1.5
# The text that stands for no link, no label or no cluster, as null does.
NO_LABEL = ["", "-1", "-1.0", "NaN"]
# Text in a column of clusters that is a cluster's number, to Python and to Java alike.
CLUSTER_NUMBER = r"^[0-9]{1,9}(\.0*)?$"
_MAX_LOAD = 1e50


def in_label_order(labels: list[Any]) -> list[Any]:
    """Return sorted seed labels as the clusters take them: by value, if all are digits."""
    all_digits = all(isinstance(label, str) and label.isdecimal() for label in labels)
    return sorted(labels, key=int) if all_digits else labels


def checked_marks(given: Mapping[str, Floats]) -> dict[str, np.ndarray]:
    """Check columns in which NaN stands for null. A cluster that is not given becomes -1."""
    marks: dict[str, np.ndarray] = {}
    for name, column in given.items():
        if name == LOAD:
            bad = ~((column >= 0) & (column <= _MAX_LOAD))
            rule = "loads must be finite and not negative. Correct the load or drop the row."
            marks[name] = column + 0.0
        else:
            column = np.where(np.isnan(column), -1, column)
            bad = (column != np.floor(column)) | (column < -1) | (column > 2**31)
            rule = "it must be a cluster's number or name, or null or -1 for none. Correct it."
            marks[name] = np.where(bad, -1, column).astype(np.int64)
        if bad.any():
            row = int(bad.argmax())
            shown = (
                "unknown text"
                if name != LOAD and column[row] == NO_SUCH_CLUSTER
                else name_of(column[row])
            )
            raise RowError(row, f"<<{SETTING_OF[name]}>> is {shown}, but {rule}")
    return marks


def check_pins(rows: Rows, k: int) -> None:
    """Raise `InvalidRows` for a row that is pinned to a cluster that does not exist."""
    if PIN not in rows.marks or rows.marks[PIN].max(initial=-1) < k:
        return
    row = int(rows.marks[PIN].argmax())
    pin = rows.marks[PIN][row]
    raise InvalidRows(
        f"{{rows}} is pinned by <<pinCol>> to cluster {pin}, but the {k} clusters are numbered "
        f"from 0 to {k - 1}. Correct the pin, or fit with <<k>>={pin + 1}.",
        rows.keys[row : row + 1],
        1,
    )


def linked(rows: Rows, links: Ints, name: Callable[[int], object]) -> Rows:
    """Return one row for each link: `rows[i]` belongs to `links[i]`, which has a `name`.

    The squared distances of several rows sum to that of their mean, times their weight, plus
    their scatter about it. The result has the same bits in any order of the rows.
    """
    order = np.lexsort((rows.keys, links))
    rows, links = rows.take(order), links[order]
    members = np.bincount(links)
    starts = np.concatenate([[0], np.cumsum(members)])
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    total = np.bincount(links, weights).astype(np.float64)
    shares = np.where(total[links] > 0, weights, 1) / np.where(total > 0, total, members)[links]
    mixing = sparse.csr_array((shares, np.arange(len(rows)), starts), (len(members), len(rows)))
    means = mixing @ rows.values
    if rows.is_sparse:
        means.sort_indices()
    marks = {
        MEMBERS: members,
        LOAD: np.bincount(links, rows.marks.get(LOAD)).astype(np.float64),
        SCATTER: np.bincount(links, weights * squared_norms(rows.values - means[links])),
    }
    for mark in rows.marks.keys() & (PIN, PREVIOUS):
        own = rows.marks[mark]
        marks[mark] = np.maximum.reduceat(own, starts[:-1])
        for row in np.flatnonzero((own >= 0) & (own != marks[mark][links]))[:1]:
            raise _apart(mark, name(int(links[row])), own[row], marks[mark][links[row]])
        if mark == PREVIOUS:
            marks[STAYERS] = np.bincount(links, own >= 0)
    # A link's key comes from its rows' keys, since the last digits of a mean can vary.
    keys = mix(np.add.reduceat(rows.keys, starts[:-1]))
    return Rows(means, total, np.ones(len(keys), np.int64), keys, marks)


def _apart(mark: str, name: object, one: int, other: int) -> InputError:
    rows = f"The rows with <<linkCol>> {name!r} must stay together"
    if mark == PIN:
        return InfeasibleError(
            f"{rows}, but <<pinCol>> pins them to clusters {one} and {other}. Drop a pin or the "
            "link."
        )
    return InputError(
        f"{rows}, but <<previousCol>> has them in clusters {one} and {other}, and a link can have "
        "only one cluster to stay in. Clear the previous cluster of the rows that should follow."
    )
