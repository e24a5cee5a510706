"""From the user's arguments to a result: parsing, the one outer loop, and checked mode."""
