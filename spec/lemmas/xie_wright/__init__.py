"""Xie-Wright: capped CG, the eigenvalue oracle and projected Newton-CG."""
