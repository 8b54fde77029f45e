"""The exact relaxation under side constraints, for rows in memory, by sifting their arcs.

Problem. Solve the linear program on all m x k arcs, in which a row may be split, while HiGHS sees
only the few arcs near a boundary.

Step. Start from smoothed prices (`smoothing`). Solve on the pool of arcs (`program`). Price all
arcs at the new prices, and add those that beat their row's best in the pool. Where a bound is still
broken, widen its price's trust region.

Invariant. The pool only grows, so the rounds come to an end.

Optimality. They end with no bound broken and a small duality gap, which is measured on all arcs.
Any prices give a lower bound. One above the cost of the dearest assignment proves that none exists.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._core.arrays import ranks_within, tiles
from ..._core.errors import InfeasibleError, PackingError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import CenterCosts
from ..result import Members
from .choices import Choices, cheapest_arcs, exact_table
from .limits import Limits, apart_codes, mean_usage
from .program import Constraints, solve_moves
from .smoothing import smoothed_prices

log = logging.getLogger(__name__)

# The gap that counts as none. With the jitter's share, it stays under the 1e-9 of a proof.
EXACT = 2e-10
# A guard against a search that makes no progress.
MAX_ROUNDS = 200

# The rest are tuning values. A problem of up to this many arcs has all of them in the pool.
_FEW_ARCS = 5000
# Otherwise a row offers this many, and the pool starts with a multiple of the square root of rows
# times prices, which is ample for the rows that must move after the smoothed prices.
_ARCS_A_ROW = 4
_POOL_FACTOR = 1
# A later round adds the arcs that gain, up to the first multiple of that, and at least the second.
_MOST_ADDED, _LEAST_ADDED = 2, 0.15
# The factor on the trust region of a bound that is broken.
_WIDER = 6
_FIRST_TRUST_ON_ALL_ARCS = 16
# All arcs are priced at least this often. Prices that still run away may then prove infeasibility.
_ROUNDS_BEFORE_DOUBT = 3


@dataclass(frozen=True)
class Shares:
    """A solution: `flows[a]` copies of row `owners[a]`, perhaps a fraction, join `clusters[a]`.

    `prices` has shape (r, k). The `cost` is jittered, and lies at most `gap` above the least.
    `margins` has what each row would lose, at those prices, by taking its second choice.
    """

    owners: Ints
    clusters: Ints
    flows: Floats
    prices: Floats
    margins: Floats
    cost: float
    gap: float = 0.0

    @classmethod
    def of_no_rows(cls, prices: Floats) -> "Shares":
        none = np.empty(0, np.int64)
        return cls(none, none, np.empty(0), prices, np.empty(0), 0.0)

    @property
    def lower_bound(self) -> float:
        return self.cost - self.gap

    def members(self, rows: Rows) -> Members:
        return Members(rows, self.owners, self.clusters, self.flows)  # type: ignore[arg-type]


class Conflict(InfeasibleError):
    """Some `rules`, which are put into words, cannot all hold even if rows are split."""

    def __init__(self, rules: str) -> None:
        super().__init__(
            f"It is proved impossible to meet {rules} together with the other rules, even if rows "
            "could be split. Loosen one of them."
        )
        self.rules = rules

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InfeasibleError, (self.template,)


def relax(
    rows: Rows,
    costs: CenterCosts,
    limits: Limits,
    prices: Floats | None,
    gap: float = EXACT,
    trust: float | None = None,
    rounds: int = MAX_ROUNDS,
    weights: Floats | None = None,
) -> Shares:
    """Solve to within a share `gap` of the cost, from these `prices`, or raise `Conflict`.

    With a `trust`, the prices are already close. They are not smoothed, and the smaller it is, the
    nearer they stay for as long as the bounds allow. `PackingError` says that the `rounds` ran out.
    A row may stand for `weights` rows like it.
    """
    prices = np.zeros(limits.lower.shape) if prices is None else prices
    weights = np.ones(len(rows)) if weights is None else weights
    if trust is None and len(rows) * len(costs.centers) > _FEW_ARCS and len(costs.centers) > 1:
        prices = smoothed_prices(rows, costs, limits, prices, weights)
    return _Sifting(rows, costs, limits, weights).run(prices, gap, trust or 1.0, rounds)


def apart_matrix(rows: Rows) -> Any:
    """Return how many rows of each value to keep apart each row has, as a sparse matrix."""
    owners, codes = apart_codes(rows)
    distinct, values = np.unique(codes, return_inverse=True)
    return scipy.sparse.csr_array(
        (np.ones(len(owners)), (owners, values)), (len(rows), len(distinct))
    )


class _Sifting:
    """One solve. Arc row * k + cluster is known by that number, and so is a bound by its resource.

    The values to keep apart count as further resources, after those of the limits.
    """

    def __init__(self, rows: Rows, costs: CenterCosts, limits: Limits, weights: Floats) -> None:
        self._rows, self._costs, self._limits, self._weights = rows, costs, limits, weights
        self._k, self._fixed = len(costs.centers), limits.lower.size
        usage, apart = limits.usage(rows), apart_matrix(rows)
        self._scales = mean_usage(usage)
        # Rows that stand for others have those others' amounts, but still clash only once.
        self._usage = scipy.sparse.hstack(
            [scipy.sparse.diags_array(weights) @ usage, apart], format="csr"
        )
        self._usage_of_one = (scipy.sparse.diags_array(1 / weights) @ self._usage).tocsr()
        self._is_small = len(rows) * self._k <= _FEW_ARCS
        crowd = int((apart.T @ rows.copies).max(initial=0))
        self._count = self._k if self._is_small else _ARCS_A_ROW + crowd
        self._batch = int(_POOL_FACTOR * (len(rows) * self._fixed) ** 0.5) + _FEW_ARCS // 4
        # Prices are listed for all bounds of the limits, and for some of the values kept apart.
        self._priced: Ints = np.arange(self._fixed)
        self._prices: Floats = np.zeros(self._fixed)
        self._pool, self._pool_costs = np.empty(0, np.int64), np.empty(0)

    def run(self, prices: Floats, gap: float, trust: float, rounds: int) -> Shares:
        self._prices = prices.ravel().copy()
        choices = self._choices()
        self._homes, self._home_costs = choices.clusters[:, 0].copy(), choices.costs[:, 0].copy()
        unit = self._widen_pool(choices, self._batch, self._clashing_rows())
        first = unit * trust * (_FIRST_TRUST_ON_ALL_ARCS if self._is_small else 1)
        trusts, apart_trust = np.full(self._fixed, first), 4 * unit
        for round_number in range(rounds):
            bounds = self._constraints(trusts, apart_trust)
            owners = self._pool // self._k
            extra = (self._pool_costs - self._home_costs[owners]) * self._weights[owners]
            solved = solve_moves(owners, extra, self._rows.copies, bounds, unit)
            self._prices = solved.prices
            self._prices[self._fixed :].clip(0, out=self._prices[self._fixed :])
            broken = solved.broken
            # While bounds are broken the prices are far from final, so most rounds price few arcs.
            is_thorough = (
                not broken.any() or round_number % _ROUNDS_BEFORE_DOUBT == _ROUNDS_BEFORE_DOUBT - 1
            )
            choices = self._choices() if is_thorough else self._repriced(choices)
            found = self._shares(solved.flows, bounds, choices)
            log.debug("%d arcs: %d bounds broken, gap %.3g.", len(owners), broken.sum(), found.gap)
            if not broken.any() and found.gap <= gap * found.cost:
                return found
            size = len(self._pool)
            self._widen_pool(choices, int(_LEAST_ADDED * self._batch))
            if not broken.any() and len(self._pool) == size:
                return found  # What is left of the gap is the solver's rounding.
            if broken.any() and is_thorough and round_number > _ROUNDS_BEFORE_DOUBT:
                if found.lower_bound > self._dearest:
                    raise self._refusal()
                trusts, apart_trust = trusts * 2, apart_trust * 2
            trusts = np.where(broken[: self._fixed], trusts * _WIDER, trusts)
            apart_trust *= _WIDER if broken[self._fixed :].any() else 1
        raise PackingError(
            "No way was found to meet all the bounds, though one may exist. Loosen them."
        )

    def _price_matrix(self) -> Any:
        shape = self._usage.shape[1], self._k
        if shape[0] * self._k == self._fixed:
            return self._prices.reshape(shape)
        return scipy.sparse.csr_array((self._prices, np.divmod(self._priced, self._k)), shape)

    def _choices(self) -> Choices:
        return cheapest_arcs(
            self._rows, self._costs, self._usage_of_one, self._price_matrix(), self._count
        )

    def _repriced(self, choices: Choices) -> Choices:
        owners = np.repeat(np.arange(len(self._rows)), choices.clusters.shape[1])
        values = self._values(owners, choices.clusters.ravel(), choices.costs.ravel())
        return Choices(choices.clusters, choices.costs, values.reshape(choices.costs.shape))

    def _uses(self, owners: Ints, clusters: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the arc, the bound and the amount of everything that these arcs use."""
        used = self._usage[owners]
        arcs = np.repeat(np.arange(len(owners)), np.diff(used.indptr))
        return arcs, used.indices * np.int64(self._k) + clusters[arcs], used.data

    def _values(self, owners: Ints, clusters: Ints, costs: Floats) -> Floats:
        """Return the cost plus toll of some arcs."""
        arcs, bounds, amounts = self._uses(owners, clusters)
        paid = np.bincount(
            arcs, amounts * _looked_up(self._priced, self._prices, bounds), len(owners)
        )
        return np.asarray(costs + paid / self._weights[owners])

    def _clashing_rows(self) -> Mask:
        """Flag the rows that share a home with one that they must stay apart from."""
        owners, bounds, amounts = self._uses(np.arange(len(self._rows)), self._homes)
        seats = np.unique(bounds, return_inverse=True)[1]
        crowded = np.bincount(seats, amounts * self._rows.copies[owners])[seats] > 1
        return np.bincount(owners[crowded & (bounds >= self._fixed)], minlength=len(self._rows)) > 0

    def _widen_pool(self, choices: Choices, least: int, needy: Mask | None = None) -> float:
        """Add the best arcs, and those of `needy` rows. Return their usual reduced cost."""
        k, every = self._k, np.arange(len(self._rows))
        held = self._values(every, self._homes, self._home_costs)
        owners, clusters = np.divmod(self._pool, k)
        np.minimum.at(held, owners, self._values(owners, clusters, self._pool_costs))
        arcs, scores = every[:, None] * k + choices.clusters, choices.values - held[:, None]
        new = np.isfinite(scores) & (choices.clusters != self._homes[:, None])
        new &= ~np.isin(arcs, self._pool)
        owners, slots = np.nonzero(new)
        ranked = scores[new]
        count = min(least + int((ranked < 0).sum()), _MOST_ADDED * self._batch)
        chosen = np.ones(len(ranked), bool)
        if not self._is_small and count < len(ranked):
            # As in a pricing pass, the rank in a pair of clusters favors sparse boundaries.
            pairs = self._homes[owners] * k + choices.clusters[owners, slots]
            worth = np.where(ranked < 0, ranked, ranked * (ranks_within(pairs, ranked) + 1.0))
            chosen = worth <= np.partition(worth, count)[count]
        usual = np.abs(ranked[chosen])
        new[owners, slots] = chosen if needy is None else chosen | needy[owners]
        self._pool = np.append(self._pool, arcs[new])
        self._pool_costs = np.append(self._pool_costs, choices.costs[new])
        usual = usual[usual > 1e-8 * np.abs(self._home_costs).mean()]  # Ties give no scale.
        return float(np.quantile(usual, 0.7) if len(usual) else self._home_costs.mean() or 1.0)

    def _constraints(self, trusts: Floats, apart_trust: float) -> Constraints:
        """Return all bounds of the limits, and those of the values that the pool could break."""
        k, limits, copies = self._k, self._limits, self._rows.copies
        owners, clusters = np.divmod(self._pool, k)
        rows, at_home, held = self._uses(np.arange(len(self._rows)), self._homes)
        arriving, entered, added = self._uses(owners, clusters)
        leaving, left, removed = self._uses(owners, self._homes[owners])
        held = held * copies[rows]
        touched, seats = np.unique(np.append(at_home, entered), return_inverse=True)
        most = np.bincount(seats, np.append(held, added * copies[owners[arriving]]))
        can_break = (most > 1) & (touched % k < k - self._costs.terms.extra)
        listed = np.union1d(self._priced, touched[can_break])
        prices = _looked_up(self._priced, self._prices, listed)
        self._priced, self._prices, more = listed, prices, len(listed) - self._fixed

        def rows_of(bounds: Ints) -> Ints:
            """Bounds that are not listed go to one more row, which is dropped."""
            return _looked_up(listed, np.arange(len(listed)), bounds, len(listed))

        effects = scipy.sparse.csr_array(
            (
                np.append(added, -removed),
                (rows_of(np.append(entered, left)), np.append(arriving, leaving)),
            ),
            (len(listed) + 1, len(owners)),
        )
        scales = np.append(np.repeat(self._scales, k), np.ones(more))
        return Constraints(
            effects[:-1],
            np.bincount(rows_of(at_home), held, len(listed) + 1)[:-1].astype(np.float64),
            np.append(limits.lower, np.zeros(more)),
            np.append(limits.upper, np.ones(more)),
            scales,
            prices,
            np.append(trusts, np.full(more, apart_trust)) / scales,
        )

    def _shares(self, moved: Floats, bounds: Constraints, choices: Choices) -> Shares:
        every = np.arange(len(self._rows))
        owners, clusters = np.divmod(self._pool, self._k)
        flows = np.append(self._rows.copies - np.bincount(owners, moved, len(every)), moved)
        owners, clusters = np.append(every, owners), np.append(self._homes, clusters)
        costs = np.append(self._home_costs, self._pool_costs)
        used = np.flatnonzero(flows > 1e-7)
        used = used[np.argsort(owners[used], kind="stable")]
        owners, clusters, costs, flows = owners[used], clusters[used], costs[used], flows[used]
        masses = flows * self._weights[owners]
        reduced = self._values(owners, clusters, costs) - choices.values[owners, 0]
        filled = bounds.filled + bounds.effects @ moved
        unused = np.where(self._prices > 0, bounds.upper, bounds.lower) - filled
        gap = float(masses @ reduced + self._prices @ unused)
        prices = self._prices[: self._fixed].reshape(-1, self._k)
        return Shares(owners, clusters, flows, prices, choices.margins, float(masses @ costs), gap)

    @cached_property
    def _dearest(self) -> float:
        """A little more than the cost of the dearest assignment, whatever the bounds."""
        most = np.empty(len(self._rows))
        for part in tiles(len(most), self._k):
            table = exact_table(self._rows.take(part), self._costs)
            most[part] = np.where(np.isfinite(table), table, 0).max(axis=1)
        return 1.01 * float(most @ (self._rows.copies * self._weights)) + 1e-6

    def _refusal(self) -> Conflict:
        """Name the bounds whose prices have run away, as those are the ones that conflict."""
        prices = self._prices[: self._fixed].reshape(-1, self._k)
        strains = np.append(
            np.ptp(prices, axis=1) * self._scales, self._prices[self._fixed :].max(initial=0)
        )
        names = [*self._limits.names, ("apartCol", "")]
        at_fault = [names[at] for at in np.flatnonzero(strains >= 0.01 * strains.max())]
        return Conflict(described(at_fault))


def described(names: list[tuple[str, str]]) -> str:
    """Put the names of some resources into words."""
    words = [f"<<{setting}>> for {own!r}" if own else f"<<{setting}>>" for setting, own in names]
    words = [word.replace("<<size>>", "the size bounds") for word in dict.fromkeys(words)]
    return ", ".join(words[:6]) + f" and {len(words) - 6} more" * (len(words) > 6)


def _looked_up(keys: Ints, values: Any, wanted: Ints, default: float = 0) -> Any:
    """Return the value of each of the `wanted` among the ascending `keys`."""
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[found] == wanted, values[found], default)
