"""The command line: read a table, cluster it, and write the output folder."""
