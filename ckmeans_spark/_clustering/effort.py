"""How much work the searches of a fit may do. docs/search.md has the table for users."""

from dataclasses import dataclass, replace

from .._settings.options import Options


@dataclass(frozen=True)
class Effort:
    """A budget for the search. It depends on no clock, so that results can be repeated."""

    starts: int
    """The most starts from fresh seeds."""
    trials: int
    """The most trials that relocate centers."""
    work: float
    """A limit in arcs of an assignment, which cuts the starts and trials of a large problem."""
    min_gain: float
    """A run on data larger than its sample ends once an iteration gains under this share."""
    arcs_a_trial: float
    """A small, plain problem has few local optima that exchanges cannot leave. It gets one trial
    for this many of its arcs."""
    annealing: float
    """The work of an annealing on whole rows, for medoids or contiguity, in elementary steps."""
    passes: int
    """The most passes over rows in memory, where centers are learned and not searched for."""
    passes_on_blocks: int
    """The most passes of learning over all rows, where the driver holds only a sample."""
    other_starts: int
    """The further starts of a small fit with side constraints, which the search does not know."""
    restarts: int
    """The further starts of a small fit, once every run so far has failed to meet the rules."""
    repair: float
    """The work of one repair of whole rows, in arcs tried."""
    integer_arcs: int
    """The most arcs on which the integer solver is asked to lower the cost of whole rows."""
    integer_nodes: int
    """The most branch-and-bound nodes of one call of the integer solver."""


EFFORTS = {
    "fast": Effort(
        starts=1,
        trials=6,
        work=1e7,
        min_gain=1e-3,
        arcs_a_trial=1000,
        annealing=5e7,
        passes=8,
        passes_on_blocks=4,
        other_starts=0,
        restarts=8,
        repair=4e6,
        integer_arcs=600,
        integer_nodes=300,
    ),
    "default": Effort(
        starts=10,
        trials=40,
        work=6e7,
        min_gain=2e-4,
        arcs_a_trial=150,
        annealing=6e8,
        passes=30,
        passes_on_blocks=10,
        other_starts=4,
        restarts=8,
        repair=2e7,
        integer_arcs=6000,
        integer_nodes=3000,
    ),
    "thorough": Effort(
        starts=40,
        trials=400,
        work=1e9,
        min_gain=1e-5,
        arcs_a_trial=5,
        annealing=5e9,
        passes=150,
        passes_on_blocks=40,
        other_starts=16,
        restarts=24,
        repair=1e8,
        integer_arcs=6000,
        integer_nodes=10_000,
    ),
}


def effort_of(options: Options) -> Effort:
    """Return the budget that `effort` names, with the user's own number of starts if given."""
    effort = EFFORTS[options.effort]
    return replace(effort, starts=options.starts or effort.starts)
