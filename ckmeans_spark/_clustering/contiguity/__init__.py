"""Contiguity: plans in which every cluster is one connected piece of a graph of neighbors."""
