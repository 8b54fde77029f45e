"""Loads, links, pins, outliers and the rest, as supplies, bounds and terms for the engine."""
