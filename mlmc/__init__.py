"""Multilevel Monte Carlo with vectorised paths, optimal weights and honest error bars.

The public names are listed in `__init__.pyi`, and in `__all__` of `mlmc.problems` and `mlmc.risk`. Each is imported
when it is first used, so that the command line starts without loading a compiler.
"""

import lazy_loader

from mlmc.base.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
