"""Timings beside peers. Run `make bench`; docs/benchmarks.md has the method and the results."""
