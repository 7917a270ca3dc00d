"""Value at risk, expected shortfall and the distribution function of any sampler."""
