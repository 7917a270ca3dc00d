"""Giles's adaptive algorithm, its safeguards and its result."""
