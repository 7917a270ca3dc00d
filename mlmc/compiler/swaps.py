"""Stand-ins for library functions inside models and payoffs, where numba's own would be slow or surprising."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from mlmc.compiler import vmath
from mlmc.compiler.jit import OPTIONS, inlined


def _stand_in(general: Callable[..., Any], scalar: Callable[..., Any], *, for_integers: bool = True) -> Any:
    """`scalar` where the arguments are as many numbers as it takes, and `general` otherwise."""
    count, compiled = scalar.__code__.co_argcount, inlined(scalar)

    def function(*args: Any) -> Any:
        return general(*args)

    def choose(*args: Any) -> Any:
        numbers = len(args) == count and all(isinstance(a, types.Float | types.Integer | types.Boolean) for a in args)
        if numbers and (for_integers or any(isinstance(a, types.Float) for a in args)):
            return lambda *args: compiled(*args)
        return lambda *args: general(*args)

    function.__name__ = function.__qualname__ = general.__name__
    overload(function, jit_options={**OPTIONS, "forceinline": True}, strict=False)(choose)
    return function


SWAPS = {
    # Vector code in place of a call to the C library.
    math.exp: _stand_in(math.exp, lambda x: vmath.exp(float(x))),
    np.exp: _stand_in(np.exp, lambda x: vmath.exp(float(x))),
    math.log: _stand_in(math.log, lambda x: vmath.log(float(x))),
    np.log: _stand_in(np.log, lambda x: vmath.log(float(x))),
    # A NaN is passed on, whichever argument it is.
    max: _stand_in(max, lambda a, b: a if (a > b) | (a != a) else b, for_integers=False),
    min: _stand_in(min, lambda a, b: a if (a < b) | (a != a) else b, for_integers=False),
    # Numbers in, a number out.
    np.where: _stand_in(np.where, lambda condition, a, b: a if condition else b),
    np.clip: _stand_in(np.clip, lambda x, low, high: low if x < low else (high if x > high else x)),
}
