"""Rows in NumPy or SciPy arrays, in this process."""
