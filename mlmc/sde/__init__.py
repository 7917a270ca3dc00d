"""Stochastic differential equations: models, schemes, payoffs and the path loop."""
