"""The formulas: statistics, methods, weights, allocation, rates and bias. Nothing here draws a sample."""
