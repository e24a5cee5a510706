"""path-newton, the default for cones and linear constraints."""
