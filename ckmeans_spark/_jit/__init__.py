"""Compiling the driver's kernels with Numba: decorators, a cache on disk, and shared pieces."""
