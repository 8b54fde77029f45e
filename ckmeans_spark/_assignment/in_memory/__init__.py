"""The exact assignment of rows that one process holds, in compiled kernels."""
