"""Rounding the relaxation to whole rows, for loads and links."""
