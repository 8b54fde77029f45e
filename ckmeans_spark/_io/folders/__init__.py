"""Which files make up a table: globs, partitions, lake tables and streams' logs."""
