"""The clustering algorithms, each written once against row blocks."""
