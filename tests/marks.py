"""Marks for some of a test's cases. CONTRIBUTING.md says which target runs which."""

import pytest


def cases(values, quick=(), slow=()):
    """Return parameters: `quick` run in `make test`, `slow` in CI, and the rest in the tail."""

    def marks(value):
        if value in quick:
            return []
        return [pytest.mark.slow] if value in slow else [pytest.mark.slow, pytest.mark.tail]

    return [pytest.param(value, marks=marks(value)) for value in values]


def tail_but(kept, values):
    """Return parameters that are all marked `tail`, except for those in `kept`."""
    return [
        pytest.param(value, marks=[] if value in kept else pytest.mark.tail) for value in values
    ]
