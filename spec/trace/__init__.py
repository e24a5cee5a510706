"""Runs saved as JSON Lines, by us or by a solver in any language. See docs/traces.md."""

from spec.trace.lines import TraceError
from spec.trace.replay import verify

__all__ = ["TraceError", "verify"]
