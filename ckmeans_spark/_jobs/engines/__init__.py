"""The choice of the engine that holds a job's rows, and its start."""
