"""The sampler contract, the moments of samples, and samplers made from users' functions."""
