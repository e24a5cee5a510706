"""What several methods share: iterates, steps, line searches, derivatives and certificates."""
