"""Random numbers inside a kernel. The state is an array of one word, so results repeat."""

import numpy as np

from .._core.types import Keys
from .decorators import inlined

# Knuth's multiplier and increment for a linear congruential generator of 64 bits.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)


def new_state(rng: np.random.Generator) -> Keys:
    return rng.integers(2**63, size=1).astype(np.uint64)


@inlined
def uniform(state: Keys) -> float:
    """Return a number in (0, 1], from the leading bits, as only those are random enough."""
    state[0] = state[0] * _MULTIPLIER + _INCREMENT
    return (np.int64(state[0] >> np.uint64(32)) + 1) * 2.0**-32


@inlined
def below(state: Keys, count: int) -> int:
    """Return a whole number from 0 to `count` - 1."""
    return min(int(uniform(state) * count), count - 1)
