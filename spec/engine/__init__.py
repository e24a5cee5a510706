"""Contracts, the checker that applies them to a run, and its report."""
