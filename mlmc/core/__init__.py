"""The sampler contract, moments, correlated factors and errors."""
