"""The detection of an input's format, and a reader for each format."""
