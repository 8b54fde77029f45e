"""The two kinds of row blocks: in memory and on Spark."""
