"""The exact assignment of rows in blocks, by pricing passes and a small flow problem."""
