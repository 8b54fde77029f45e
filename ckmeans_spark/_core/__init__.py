"""What every layer uses: rows, bounds, blocks, errors and the declaration of a setting."""
