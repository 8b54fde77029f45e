"""Bisecting k-means, which splits clusters in two until there are k."""
