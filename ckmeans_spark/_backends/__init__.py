"""The two places where rows can live: in this process, or on Spark."""
