"""face-newton, the default for bounds."""
