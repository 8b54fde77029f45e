"""The engine that holds the rows in this process, with no JVM."""
