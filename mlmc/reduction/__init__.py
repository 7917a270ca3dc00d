"""Variance reduction and Sobol points. Each takes a sampler and returns one with the same means.

The standard techniques follow chapter 4 of Glasserman, Monte Carlo Methods in Financial Engineering (Springer, 2004).
"""
