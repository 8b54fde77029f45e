"""The two places where a job can hold its rows, and the choice between them."""
