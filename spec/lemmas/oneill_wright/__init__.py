"""O'Neill-Wright: log-barrier Newton-CG."""
