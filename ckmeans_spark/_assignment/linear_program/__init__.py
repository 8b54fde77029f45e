"""Side constraints: further sums with bounds in each cluster, and rows that must stay apart."""
