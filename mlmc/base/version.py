"""The version of the package. It rises whenever a seed gives other values than before."""

__version__ = "0.2.0"
