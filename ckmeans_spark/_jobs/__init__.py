"""The jobs that the command line runs, with their output folder and their status file."""
