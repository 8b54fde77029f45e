"""Every setting in one catalog, and their checked values."""
