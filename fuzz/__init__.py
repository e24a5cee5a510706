"""Hypothesis attacks refimpl's solvers with spec's strategies, and spec's contracts judge."""
