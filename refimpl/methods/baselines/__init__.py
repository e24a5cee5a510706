"""The first-order methods that the papers compare with."""
