"""The CSV parser, and the detection of how a file was saved."""
