"""Reading tables as people save them, and writing their rows with their clusters."""
