"""The search for good centers on a sample: starts, local moves, and rounds of both."""
