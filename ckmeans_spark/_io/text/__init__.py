"""The text of cells: the numbers and vectors in it, a table's header, and text for output."""
