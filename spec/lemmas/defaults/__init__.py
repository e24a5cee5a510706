"""The methods that come from none of the papers: our defaults, and the baselines."""
