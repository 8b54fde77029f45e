"""From a table's columns to the features and roles that a fit reads."""
