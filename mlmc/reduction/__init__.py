"""Variance reduction and Sobol points: sampler in, sampler out."""
