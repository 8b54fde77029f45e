"""Rows in a Spark DataFrame: how they are read, passed over, grouped and labeled."""
