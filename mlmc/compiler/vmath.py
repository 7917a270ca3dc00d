"""Elementary functions in vector code, good to a few units in the last place.

A call to the C library serves one lane at a time, so it is kept for rare arguments. Each polynomial is the Chebyshev
interpolant of the function named beside it, computed to 60 digits, lowest power first.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc.compiler.control import mended, subroutine
from mlmc.compiler.memory import Pointer, data, table
from mlmc.compiler.values import Number, Value, intrinsic, where

ONE = 0x3FF << 52  # the bits of 1.0
_ROOT_HALF = 0x3FE6A09E667F3BCD
_LOG2 = (0.6931471803691238, 1.9082149292705877e-10)  # in parts; the first times any exponent is exact
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)  # and these, times a number below 2^20
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits
_KNOTS, _PER_UNIT, _LOWEST, _HIGHEST = 8192, 128, -39.0, 9.0  # of the table of Φ, which is 0 or 1 beyond those ends

# fmt: off
_ATANH = (  # (2 atanh(s)/s − 2)/s², in s², for |s| ≤ 3 − 2√2
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508, 0.18182889125261723,
    0.15331721600556042, 0.14616449685043406,
)
_LOG_2 = (  # log₂((1 + s)/(1 − s))/s, in s², likewise
    2.885390081777927, 0.9617966939243345, 0.5770780172463286, 0.4121984020482752, 0.32061638813224547,
    0.2614442493522915, 0.2429160853987535,
)
_EXP_2 = (  # 2^r, for |r| ≤ 1/2
    1.0, 0.69314718055995, 0.24022650695910097, 0.05550410866444772, 0.009618129107606888, 0.0013333558230164974,
    0.0001540353044173605, 1.5252657260200837e-05, 1.321544258792169e-06, 1.0208690299958306e-07, 7.072585949269223e-09,
)
_EXP = (  # (exp(r) − 1 − r)/r², for |r| ≤ log(2)/2
    0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065, 0.0013888888917196719,
    0.00019841269863040545, 2.4801521322368692e-05, 2.7557268480310024e-06, 2.7620075879983367e-07,
    2.5100375832561234e-08,
)
_SIN = (  # (sin(r)/r − 1)/r², in r², for |r| ≤ π/2
    -0.16666666666666666, 0.008333333333333316, -0.00019841269841254966, 2.7557319219160833e-06, -2.505210761669045e-08,
    1.6058977292642743e-10, -7.643969663988074e-13, 2.7314368769379893e-15,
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


def _split(x: Value) -> tuple[Number, Number]:
    """e and s, where x = 2^e (1 + s)/(1 − s). Unless x is positive, finite and not subnormal, |e| is 1022 or more."""
    shifted = x.view("i64") + (ONE - _ROOT_HALF)
    exponent = ((shifted >> 52) | 0x433 << 52).view("double") - (2.0**52 + 1023)
    mantissa = ((shifted & (1 << 52) - 1) + _ROOT_HALF).view("double")  # from √½ to √2
    return exponent, (mantissa - 1.0) / (mantissa + 1.0)


def log_of_normal(x: Value) -> Number:
    """log x, for x that is positive, finite and not subnormal."""
    exponent, s = _split(x)
    return exponent * math.log(2.0) + s * (2.0 + s * s * polynomial(_ATANH, s * s))


@subroutine
def log(x: Value) -> Number:
    return mended(log_of_normal(x), abs(_split(x)[0]) >= 1022, functools.partial(intrinsic, "log"), x)


@subroutine
def log1p(x: Value) -> Number:
    """The second term puts back what rounding took from 1 + x."""
    u = 1.0 + x
    return log(u) + where((u > 0) & (u < math.inf), (x - (u - 1.0)) / u, 0.0)


def _reduced(x: Value) -> tuple[Number, Number]:
    """k and q, where exp(x) = 2^k (1 + q). The whole number k is in the low bits of the first."""
    rounded = multiply_add(x, 1 / math.log(2.0), _ROUNDER)
    r = functools.reduce(lambda r, part: multiply_add(rounded - _ROUNDER, -part, r), _LOG2, x)
    return rounded.view("i64"), r + r * r * polynomial(_EXP, r)


@subroutine
def moderate_exp(x: Value) -> Number:
    """For |x| up to 708, or NaN, which gives NaN."""
    k, q = _reduced(x)
    scale = ((k + 1023) << 52).view("double")
    return scale * q + scale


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
    exponent, s = _split(x)
    logarithm = exponent + s * polynomial(_LOG_2, s * s)
    rounded = multiply_add(p, logarithm, _ROUNDER)
    mantissa = polynomial(_EXP_2, multiply_add(p, logarithm, _ROUNDER - rounded))
    result = (mantissa.view("i64") + (rounded.view("i64") << 52)).view("double")
    is_usual = abs(exponent) < 1020 / maximum(abs(p), 1.0) - 1
    return mended(result, ~is_usual, functools.partial(intrinsic, "pow"), x, p)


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


@functools.cache
def _gaussian_table(is_erf: bool) -> Any:
    """A function and its derivative, at the knots that `_from_table` rounds to. The negative ones come last."""
    x = np.arange(_KNOTS) / _PER_UNIT
    x[x > _HIGHEST] -= _KNOTS / _PER_UNIT
    density = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    values = [math.erf(z * 0.5**0.5) if is_erf else math.erfc(-z * 0.5**0.5) / 2 for z in x.tolist()]
    return np.column_stack([values, (1 + is_erf) * density])


@subroutine
def _from_table(x: Value, address: Value) -> Number:
    """From the nearest knot k, Φ rises by φ(k) d ∫₀¹ exp(−u s − v s²/2) ds, where d = x − k, u = k d and v = d²."""
    x = clip(x, _LOWEST, _HIGHEST)
    rounded = x + _ROUNDER / _PER_UNIT
    knot = rounded - _ROUNDER / _PER_UNIT
    value, slope = Pointer(address, constant=True).pairs((rounded.view("i64").to("i32") & _KNOTS - 1) * 2)
    d = x - knot
    u, v = knot * d, d * d
    first = horner([(-1) ** n / math.factorial(n + 1) for n in range(8)], u)
    second = horner([(-1) ** n / (-2 * math.factorial(n) * (n + 3)) for n in range(5)], u)
    return value + slope * d * (first + v * (second + v * (1 / 40)))


def normal_cdf(x: Number) -> Number:
    return _from_table(x, (data() + table(_gaussian_table(False))).address)


def erf(x: Number) -> Number:
    return _from_table(x * math.sqrt(2.0), (data() + table(_gaussian_table(True))).address)


def divided(x: Number, y: Number) -> tuple[Number, Number]:
    """As Python's divmod. A quotient that was rounded up to a whole number leaves a remainder of the wrong sign."""
    quotient = floor(x / y)
    remainder = intrinsic("fma", -quotient, y, x)
    over = remainder * y < 0.0
    return where(over, quotient - 1.0, quotient), where(over, remainder + y, remainder)
