"""A random deal of some rows that meets every rule, by the same rounding as any other fit.

Rows that the rules cannot tell apart are of one kind. The linear program shares out the few kinds,
at random costs, and the rows of each kind are then shuffled over its places.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.assigner import assignment_of
from ..._assignment.linear_program.limits import Limits
from ..._assignment.linear_program.sifting import relax
from ..._assignment.terms import Terms
from ..._constraints.pin import PIN, Pins
from ..._core.arrays import ranks_within
from ..._core.keys import mix, pooled_keys
from ..._core.rows import APART, Rows
from ..._core.types import Floats, Ints, Keys
from ..effort import effort_of
from ..parts import Split
from ..relaxations.linear_program import ProgramAgain
from ..rounding.refusal import refusal
from ..rounding.whole_rows import whole_rows
from ..setup import Setup

# Any deal will do, so the relaxation and its rounding may stop at any gap.
_ANY_GAP, _ANY_COST = 1.0, 1e30


def first_deal(
    rows: Rows, limits: Limits, held: Floats, setup: Setup, rng: np.random.Generator
) -> Ints:
    """Return a cluster for each of the `rows`, one copy each, beside others that have `held`."""
    (kinds, kind_of), left = _kinds(rows, limits, rng), limits.less(held)
    least, most = left.lower[0].clip(0).astype(np.int64), left.upper[0].astype(np.int64)
    if not kinds.columns and (least <= most).all() and least.sum() <= len(rows) <= most.sum():
        spare = np.repeat(np.arange(setup.k), np.minimum(most - least, len(rows) - least.sum()))
        in_turns = spare[np.argsort(ranks_within(spare, spare), kind="stable")]
        filling = np.append(np.repeat(np.arange(setup.k), least), in_turns)
        return rng.permutation(filling[: len(rows)])
    terms = Terms((Pins(),)) if PIN.name in kinds.columns else Terms()
    costs = CenterCosts(rng.random((setup.k, kinds.width)), terms=terms)
    shares = relax(kinds, costs, left, None, _ANY_GAP)
    again = ProgramAgain(kinds, costs, left, shares.prices).solve
    assignment = partial(assignment_of, costs=costs, limits=left, prices=shares.prices, bound=0.0)
    split = Split(kinds, costs, limits, held, shares, _ANY_COST, again, assignment)
    rounded = whole_rows(split, effort_of(setup.options))
    if rounded.best.breach:
        raise refusal(rounded, split, setup)
    _, owners, clusters, amounts = rounded.best.members
    places = np.repeat(clusters, amounts)[np.argsort(np.repeat(owners, amounts), kind="stable")]
    labels = np.empty(len(rows), np.int64)
    labels[np.lexsort((rng.random(len(rows)), kind_of))] = places
    return labels


def _kinds(rows: Rows, limits: Limits, rng: np.random.Generator) -> tuple[Rows, Ints]:
    """Return a row at a random place for each kind, and the kind of each of the `rows`."""
    ruled = {PIN.name, *(measure.column for measure in limits.measures)}
    columns = {n: own for n, own in rows.columns.items() if n in ruled or n.startswith(APART)}
    keys = pooled_keys(len(rows), 1, {name: _hashable(own) for name, own in columns.items()})
    kinds, kind_of = Rows(np.empty((len(rows), 0)), None, rows.copies, keys, columns).merged()
    return replace(kinds, values=rng.random((len(kinds), 2))), kind_of


def _hashable(column: np.ndarray) -> np.ndarray:
    """Return a column as numbers. A link's list of codes becomes a hash of those, in any order."""
    if column.dtype != object:
        return column
    hashes: Keys = np.array([mix(codes.astype(np.uint64)).sum() for codes in column], np.uint64)
    return hashes >> np.uint64(12)  # As many bits as a double holds.
