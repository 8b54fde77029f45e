"""What a fit leaves, and its one stored format."""
