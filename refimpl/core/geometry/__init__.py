"""Feasible sets: a `Box`, or a `Program` with a barrier, slacks and equalities."""
