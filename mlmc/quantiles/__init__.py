"""Value at risk and expected shortfall of any sampler."""
