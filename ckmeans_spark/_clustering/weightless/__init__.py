"""Rows of weight 0, which among equally cheap assignments take the nearest centers."""
