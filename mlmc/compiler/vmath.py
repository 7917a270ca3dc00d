"""Elementary functions in vector code, good to a few units in the last place.

A call to the C library serves one lane at a time, so it is kept for rare arguments. Each polynomial is the Chebyshev
interpolant of the function named beside it, computed to 60 digits, lowest power first.
"""

import functools
import math
from collections.abc import Sequence

from mlmc.compiler.control import mended, subroutine
from mlmc.compiler.values import Number, Value, intrinsic, where

ONE = 0x3FF << 52  # the bits of 1.0
_ROOT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST = 2.0**-1022
_LOG2 = (0.6931471803691238, 1.9082149292705877e-10)  # in parts; the first times any exponent is exact
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)  # and these, times a number below 2^20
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
_SIN = (  # (sin(r)/r − 1)/r², in r², for |r| ≤ π/2
    -0.16666666666666666, 0.008333333333333316, -0.00019841269841254966, 2.7557319219160833e-06, -2.505210761669045e-08,
    1.6058977292642743e-10, -7.643969663988074e-13, 2.7314368769379893e-15,
)
_ERF = (  # erf(x)/x, in x², for |x| ≤ 1/2
    1.1283791670955126, -0.37612638903183476, 0.11283791670925353, -0.026866170632887928, 0.00522397737302147,
    -0.0008548297753674966, 0.00012053335124353741, -1.4845849259707869e-05, 1.4725865480556744e-06,
)
# fmt: on


def multiply_add(a: Number, b: Number, c: Number) -> Number:
    """With one rounding, on every processor that can."""
    return intrinsic("fmuladd", a, b, c)


def horner(coefficients: Sequence[Number], x: Value) -> Number:
    return functools.reduce(lambda total, coefficient: multiply_add(total, x, coefficient), reversed(coefficients))


def polynomial(coefficients: Sequence[Number], x: Value) -> Number:
    """The even and the odd terms are two chains, which keep the processor busier than Horner's one."""
    return multiply_add(horner(coefficients[1::2], x * x), x, horner(coefficients[::2], x * x))


def sqrt(x: Number) -> Number:
    return intrinsic("sqrt", x)


def floor(x: Number) -> Number:
    return intrinsic("floor", x)


def maximum(a: Number, b: Number) -> Number:
    """A NaN is passed on, whichever argument it is."""
    a, b = (b, a) if _is_number(a) else (a, b)
    return where(a < b if _is_number(b) else (a < b) | (b != b), b, a)


def minimum(a: Number, b: Number) -> Number:
    a, b = (b, a) if _is_number(a) else (a, b)
    return where(a > b if _is_number(b) else (a > b) | (b != b), b, a)


def _is_number(x: Number) -> bool:
    """Whether it is known not to be NaN, as a parameter is."""
    return x.is_number if isinstance(x, Value) else bool(x == x)


def clip(x: Number, low: Number, high: Number) -> Number:
    return minimum(maximum(x, low), high)


def log_of_normal(x: Value) -> Number:
    """log x, for x that is positive, finite and not subnormal."""
    shifted = x.view("i64") + (ONE - _ROOT_HALF)
    exponent = ((shifted >> 52) | 0x433 << 52).view("double") - (2.0**52 + 1023)
    f = ((shifted & (1 << 52) - 1) + _ROOT_HALF).view("double") - 1.0  # x = 2^exponent (1 + f), and √½ ≤ 1 + f < √2
    s = f / (f + 2.0)
    return exponent * math.log(2.0) + s * (2.0 + s * s * polynomial(_ATANH, s * s))


def _is_unusual(x: Value) -> Number:
    return ~((x >= _SMALLEST) & (x < math.inf))


@subroutine
def log(x: Value) -> Number:
    return mended(log_of_normal(x), _is_unusual(x), functools.partial(intrinsic, "log"), x)


@subroutine
def log1p(x: Value) -> Number:
    """The second term puts back what rounding took from 1 + x."""
    u = 1.0 + x
    return log(u) + where(_is_unusual(u), 0.0, (x - (u - 1.0)) / u)


def _reduced(x: Value) -> tuple[Number, Number]:
    """k and q, where exp(x) = 2^k (1 + q). The whole number k is in the low bits of the first."""
    rounded = multiply_add(x, 1 / math.log(2.0), _ROUNDER)
    r = functools.reduce(lambda r, part: multiply_add(rounded - _ROUNDER, -part, r), _LOG2, x)
    return rounded.view("i64"), r + r * r * polynomial(_EXP, r)


def _moderate_exp(x: Value) -> Number:
    """For |x| up to 708."""
    k, q = _reduced(x)
    return ((1.0 + q).view("i64") + (k << 52)).view("double")


@subroutine
def exp(x: Value) -> Number:
    """2^k is applied in two halves, so that overflow and gradual underflow come out right."""
    k, q = _reduced(clip(x, -746.0, 710.0))
    biased = k + 2046
    half = biased >> 1
    return (1.0 + q) * (half << 52).view("double") * ((biased - half) << 52).view("double")


@subroutine
def expm1(x: Value) -> Number:
    k, q = _reduced(clip(x, -40.0, 710.0))
    half = ((k + 1022) << 52).view("double")
    return 2.0 * (half * q + (half - 0.5))


@subroutine
def _power(x: Value, p: Value) -> Number:
    exponent = p * log_of_normal(x)
    wrong = _is_unusual(x) | ~(abs(exponent) < 708.0)
    return mended(_moderate_exp(exponent), wrong, functools.partial(intrinsic, "pow"), x, p)


def power(x: Number, p: Number) -> Number:
    """Small whole and half powers are products and roots. Others lose a further |p log x| units in the last place."""
    if not isinstance(p, Value) and abs(p) <= 64 and 2 * p == int(2 * p):
        if p < 0:
            return 1.0 / power(x, -p)
        result, square = sqrt(x) if p % 1 else 1.0, x
        for bit in reversed(f"{int(p):b}"):
            result, square = result * square if bit == "1" else result, square * square
        return result
    if all(not isinstance(each, Value) or each.width == 1 for each in (x, p)):
        return intrinsic("pow", x, p)
    return _power(x, p)


def _sine(name: str, x: Value, half_turns: float) -> Number:
    """sin(x + half_turns · π)."""
    rounded = (x * (1 / math.pi) + half_turns if half_turns else x * (1 / math.pi)) + _ROUNDER
    k = rounded - _ROUNDER - half_turns
    r = functools.reduce(lambda r, part: multiply_add(k, -part, r), _PI, x)
    sine = (r + r * (r * r) * polynomial(_SIN, r * r)).view("i64") ^ (rounded.view("i64") << 63)
    return mended(sine.view("double"), abs(x) > 1e6, functools.partial(intrinsic, name), x)


@subroutine
def sin(x: Value) -> Number:
    return _sine("sin", x, 0.0)


@subroutine
def cos(x: Value) -> Number:
    return _sine("cos", x, 0.5)


@subroutine
def tanh(x: Value) -> Number:
    k, q = _reduced(minimum(2.0 * abs(x), 40.0))
    scale = ((k + 1023) << 52).view("double")
    e = scale * q + (scale - 1.0)
    return intrinsic("copysign", e / (e + 2.0), x)


@subroutine
def sinh(x: Value) -> Number:
    half = expm1(0.5 * abs(x))  # sinh x = 2 sinh(x/2) cosh(x/2), which overflows no sooner than it should
    inverse = 1.0 / (half + 1.0)
    return intrinsic("copysign", 0.5 * half * (1.0 + inverse) * (half + 1.0 + inverse), x)


@subroutine
def cosh(x: Value) -> Number:
    half = exp(0.5 * abs(x))
    return 0.5 * half * half + 0.5 / half / half


def _upper_tail(a: Value) -> Number:
    """Φ(−a), for a ≥ 0."""
    a = minimum(a, 39.0)
    inverse = 1.0 / (a + 5.0)
    return exp(-0.5 * a * a) * inverse * polynomial(_MILLS, (a - 5.0) * inverse)


@subroutine
def normal_cdf(x: Value) -> Number:
    tail = _upper_tail(abs(x))
    return where(x < 0.0, tail, 1.0 - tail)


@subroutine
def erf(x: Value) -> Number:
    outer = intrinsic("copysign", 1.0 - 2.0 * _upper_tail(abs(x) * math.sqrt(2.0)), x)
    return where(abs(x) < 0.5, x * polynomial(_ERF, x * x), outer)


def divided(x: Number, y: Number) -> tuple[Number, Number]:
    """As Python's divmod. A quotient that was rounded up to a whole number leaves a remainder of the wrong sign."""
    quotient = floor(x / y)
    remainder = intrinsic("fma", -quotient, y, x)
    over = remainder * y < 0.0
    return where(over, quotient - 1.0, quotient), where(over, remainder + y, remainder)
