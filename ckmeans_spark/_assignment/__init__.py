"""The exact size-bounded assignment of rows to fixed centers; see docs/algorithm.md."""
