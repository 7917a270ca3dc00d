"""Storing a run as it goes, and recognising its sampler when it is continued."""
