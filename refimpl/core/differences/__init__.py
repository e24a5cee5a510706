"""Finite differences that never leave the feasible set."""
