"""Anticlustering: clusters of exact sizes that are alike. `dealing` is the way in."""
