"""Learning: good centers for many wide rows, by mini-batches. docs/search.md has the method."""
