"""exp, log and the normal distribution function, without branches or library calls.

Numba's own versions call the C library, and one such call makes a whole loop scalar. Each polynomial here is the
Chebyshev interpolant of the function named beside it, computed to 60 digits, lowest power first.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mlmc.compiler.jit import inlined

U = np.uint64
ONE = U(0x3FF << 52)  # the bits of 1.0
_FRACTION = U((1 << 52) - 1)
_TWO_52 = U(0x433 << 52)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(U)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first times any exponent is exact
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits

# fmt: off
_ATANH = (  # (2 atanh(s)/s − 2)/s², in s², for |s| ≤ 3 − 2√2
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508, 0.18182889125261723,
    0.15331721600556042, 0.14616449685043406,
)
_EXP = (  # (exp(r) − 1 − r)/r², for |r| ≤ log(2)/2
    0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065, 0.0013888888917196719,
    0.00019841269863040545, 2.4801521322368692e-05, 2.7557268480310024e-06, 2.7620075879983367e-07,
    2.5100375832561234e-08,
)
_MILLS = (  # Φ(−x) exp(x²/2) (x + 5), in (x − 5)/(x + 5), for 0 ≤ x ≤ 39
    0.769193049750063, -0.6653825028900567, 0.49530561596997413, -0.3135331566712971, 0.1650203661705007,
    -0.06911863870647982, 0.020795066797569855, -0.002993376769094473, -0.0007978693748911934, 0.000544899062695852,
    -5.937586616736071e-05, -4.9762853165030135e-05, 1.668170360977268e-05, 3.981182741532577e-06,
    -2.7703209441469523e-06, -3.374965203524632e-07, 4.3443907263764586e-07, 4.375841598285575e-08,
    -6.667529339227571e-08, -1.0618274174239376e-08, 7.630410417873182e-09, 2.224938767716443e-09,
)
# fmt: on


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic  # type: ignore[untyped-decorator]
def as_float(typing: Any, bits: Any) -> Any:
    return types.float64(types.uint64), _reinterpret


@intrinsic  # type: ignore[untyped-decorator]
def as_bits(typing: Any, x: Any) -> Any:
    return types.uint64(types.float64), _reinterpret


@intrinsic  # type: ignore[untyped-decorator]
def polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
    """By Estrin's scheme, whose short chains keep the vector units busier than Horner's one long chain."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms, power = cgutils.unpack_tuple(builder, args[0]), args[1]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            joined = [builder.fadd(a, builder.fmul(b, power, flags=["contract"]), flags=["contract"]) for a, b in pairs]
            terms, power = joined + terms[2 * len(joined) :], builder.fmul(power, power)
        return terms[0]

    return types.float64(coefficients, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def unrolled_sum(typing: Any, term: Any, first: Any, second: Any, x: Any) -> Any:
    """Σ term(first[j], second[j], x) over two tuples, written out: an inner loop would keep the lane loop scalar."""
    call = typing.resolve_function_type(term, (types.float64,) * 3, {})

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function, total = context.get_function(term, call), context.get_constant(types.float64, 0.0)
        for a, b in zip(cgutils.unpack_tuple(builder, args[1]), cgutils.unpack_tuple(builder, args[2]), strict=True):
            total = builder.fadd(total, function(builder, (a, b, args[3])))
        return total

    return types.float64(term, first, second, types.float64), generate


@inlined
def log_of_normal(x: float) -> float:
    """log x, for x that is positive, finite and not subnormal."""
    shifted = as_bits(x) + (ONE - _ROOT_HALF)
    exponent = as_float((shifted >> U(52)) | _TWO_52) - (2.0**52 + 1023)
    f = as_float((shifted & _FRACTION) + _ROOT_HALF) - 1.0  # x = 2^exponent (1 + f), with 1 + f in [√½, √2)
    s = f / (f + 2.0)
    result: float = exponent * math.log(2.0) + s * (2.0 + s * s * polynomial(_ATANH, s * s))
    return result


@inlined
def log(x: float) -> float:
    tiny = x < 2.0**-1022
    result = log_of_normal(x * 2.0**64 if tiny else x) - (64 * math.log(2.0) if tiny else 0.0)
    result = result if x < math.inf else x
    return result if x > 0.0 else (-math.inf if x == 0.0 else math.nan)


@inlined
def exp(x: float) -> float:
    x = -746.0 if x < -746.0 else (710.0 if x > 710.0 else x)
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    # 2^k is applied in two halves, so that overflow and gradual underflow come out right.
    biased = (as_bits(rounded) + U(2046)) & U(0xFFF)
    half = biased >> U(1)
    mantissa = 1.0 + (r + r * r * polynomial(_EXP, r))
    result: float = mantissa * as_float(half << U(52)) * as_float((biased - half) << U(52))
    return result


@inlined
def normal_cdf(x: float) -> float:
    a = 39.0 if abs(x) > 39.0 else abs(x)
    inverse = 1.0 / (a + 5.0)
    tail: float = exp(-0.5 * a * a) * inverse * polynomial(_MILLS, (a - 5.0) * inverse)
    return tail if x < 0.0 else 1.0 - tail
