"""The a-priori plan: levels, weights and counts, settled before the run."""
