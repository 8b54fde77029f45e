"""Graded memberships with bounded sums: the step that replaces the assignment in fuzzy fits."""
