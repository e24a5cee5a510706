"""Smee-Roosta: MINRES and Newton-MR."""
