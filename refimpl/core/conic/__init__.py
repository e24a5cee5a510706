"""What the barrier methods share: the domain and its barrier, the equalities, and the merit."""
