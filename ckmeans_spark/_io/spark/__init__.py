"""The engine that holds the rows on Spark."""
