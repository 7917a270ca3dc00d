"""Weights, allocation, the bias test, the adaptive driver and its result."""
