"""Times a candidate beside one of our methods, on a standard set. See docs/bench.md."""
