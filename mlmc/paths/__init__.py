"""The compiled part: generator, vector maths, models, schemes, payoffs and the path loop."""
