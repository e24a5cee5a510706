"""He-Lu: self-concordant barriers and the Newton-CG based barrier method."""
