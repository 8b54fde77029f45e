"""Fits under side constraints: balances, quotas, rows kept apart, and contiguity."""
