"""The choice of a relaxation and a finisher for a problem. Only this module asks which it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._core.company import has_company
from .contiguity.enclaves import EnclaveMender, may_have_enclaves
from .contiguity.finisher import Connector
from .effort import effort_of
from .parts import Finisher, NoFinisher, Relaxation
from .relaxations.flow import FlowByPasses, FlowInMemory, FlowOnDriver
from .relaxations.linear_program import ProgramByPasses, ProgramInMemory
from .rounding.finisher import Rounder
from .run import Start
from .solvers import DistributedSolver, InMemorySolver, Solver

# Contiguity leaves more local optima than other side constraints do, so it gets this many times
# their starts. A tuning value.
_STARTS_FOR_CONTIGUITY = 4


@dataclass(frozen=True)
class Method:
    """The parts that solve one problem on the rows of a `solver`.

    The search for centers knows only the size bounds. Where further rules may favor another local
    optimum, a fit also tries `other_starts`.
    """

    solver: Solver
    relaxation: Callable[[Start], Relaxation]
    finisher: Finisher
    other_starts: int = 0


def method_for(solver: Solver, iterates: bool = True) -> Method:
    """Return the method of a fit, or of one assignment if it never `iterates`.

    It goes by `solver.for_iterations`, which is in memory whenever the sample holds all rows.
    """
    setup, own = solver.setup, solver.for_iterations
    if setup.limits is None:
        has_loads_to_round = setup.unit is not None and setup.bounds.can_bind(own.total)
        finisher: Finisher = Rounder(setup) if has_loads_to_round else NoFinisher()
        is_held = has_loads_to_round and isinstance(own, InMemorySolver)
        if is_held and may_have_enclaves(own.given_rows, setup):
            finisher = EnclaveMender(own.given_rows, setup)
        return Method(own, _flow(solver, iterates), finisher)
    starts = effort_of(setup.options).other_starts
    if isinstance(own, DistributedSolver):
        return Method(own, partial(ProgramByPasses, own), Rounder(setup), starts)
    if setup.neighbors is None:
        return Method(own, partial(ProgramInMemory, own), Rounder(setup), starts)
    if setup.neighbors.is_compact and has_company(len(own.given_rows), setup.k):
        starts = 0  # That search has its own, and compares them with the charge for borders.
    connector = Connector(own.given_rows, setup)
    return Method(own, partial(ProgramInMemory, own), connector, _STARTS_FOR_CONTIGUITY * starts)


def _flow(solver: Solver, iterates: bool) -> Callable[[Start], Relaxation]:
    if isinstance(solver, InMemorySolver):
        return partial(FlowInMemory, solver)
    own = solver.for_iterations
    if isinstance(own, InMemorySolver) and solver.setup.unit is not None:
        return partial(FlowInMemory, own)  # Rounding again after passes could give other labels.
    if isinstance(own, InMemorySolver) and iterates:
        return partial(FlowOnDriver, own, solver)
    return partial(FlowByPasses, solver)
