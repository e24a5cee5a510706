"""When a run ends. This is the only package that knows what tol=None means."""
