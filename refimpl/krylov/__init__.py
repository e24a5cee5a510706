"""Krylov methods. They see an operator and vectors, and know nothing of constraints."""
