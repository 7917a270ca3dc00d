"""What Python, math, NumPy and SciPy do to traced numbers, and the arrays and tuples that hold them."""

import builtins
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.compiler import tables, vmath
from mlmc.compiler.values import NUMBERS, Number, Untraceable, Value, intrinsic, truth, where


def _hypot(a: Number, b: Number) -> Number:
    large, small = vmath.maximum(abs(a), abs(b)), vmath.minimum(abs(a), abs(b))
    ratio = where(small < large, small / large, 1.0)
    return large * vmath.sqrt(1.0 + ratio * ratio)


def _log_in_base(base: float) -> Callable[[Number], Number]:
    """Exact at the powers of the base, where it is often rounded down."""

    def log(x: Number) -> Number:
        rough = vmath.log(x) / math.log(base)
        return where(abs(rough - (whole := intrinsic("rint", rough))) < 5e-16 * abs(rough), whole, rough)

    return log


# By the name of NumPy's or SciPy's ufunc. Each takes numbers, of which at least one is traced.
ELEMENTWISE: dict[str, Callable[..., Number]] = {
    **{name: getattr(vmath, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "power", "sin", "cos", "erf")},
    **{name: getattr(vmath, name) for name in ("sinh", "cosh", "tanh", "maximum", "minimum", "clip")},
    **{name: functools.partial(intrinsic, name) for name in ("floor", "ceil", "trunc", "rint", "fabs", "copysign")},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"negative": operator.neg, "positive": operator.pos, "absolute": abs, "conjugate": operator.pos},
    **{"less": operator.lt, "less_equal": operator.le, "greater": operator.gt, "greater_equal": operator.ge},
    **{"equal": operator.eq, "not_equal": operator.ne, "invert": operator.invert},
    **{"bitwise_and": operator.and_, "bitwise_or": operator.or_, "bitwise_xor": operator.xor},
    "logical_and": lambda a, b: truth(a) & truth(b),
    "logical_or": lambda a, b: truth(a) | truth(b),
    "logical_xor": lambda a, b: truth(a) ^ truth(b),
    "logical_not": lambda x: ~truth(x),
    "floor_divide": lambda x, y: vmath.divided(x, y)[0],
    "remainder": lambda x, y: vmath.divided(x, y)[1],
    "float_power": vmath.power,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "exp2": lambda x: vmath.power(2.0, x),
    "log2": _log_in_base(2.0),
    "log10": _log_in_base(10.0),
    "tan": lambda x: vmath.sin(x) / vmath.cos(x),
    "hypot": _hypot,
    "fmax": lambda a, b: where((a < b) | (a != a), b, a),
    "fmin": lambda a, b: where((a > b) | (a != a), b, a),
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, x)),
    "heaviside": lambda x, at_zero: where(x > 0, 1.0, where(x < 0, 0.0, x + at_zero)),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "erfc": lambda x: 2.0 * vmath.normal_cdf(x * -math.sqrt(2.0)),
    "ndtr": vmath.normal_cdf,
    "expit": lambda x: 1.0 / (1.0 + vmath.exp(-x)),
}


def is_traced(x: Any) -> bool:
    if isinstance(x, np.ndarray):
        return x.dtype == object and any(isinstance(item, Value) for item in x.flat)
    return any(map(is_traced, x)) if isinstance(x, tuple | list) else isinstance(x, Value)


class Array(np.ndarray[Any, Any]):
    """An array that may hold traced numbers, and may be indexed by them."""

    __array_priority__ = 200.0

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply(ufunc, method, *inputs, **options)

    def __getitem__(self, index: Any) -> Any:
        if not is_traced(index):
            return super().__getitem__(index)
        if isinstance(index, Value):
            return tables.take(self, index)
        if isinstance(index, tuple) and all(isinstance(each, (Value, *NUMBERS)) for each in index):
            return tables.element(self, index) if len(index) == self.ndim else functools.reduce(_at, index, self)
        raise Untraceable("it picks part of an array by a computed mask or slice; np.where can take a mask's place")

    def astype(self, kind: Any, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        if not is_traced(self):
            return _wrapped(_plain(self).astype(_plain(kind), *arguments, **options))
        return _each({"f": _float, "i": _int, "b": truth, "O": operator.pos}[np.dtype(_plain(kind)).kind], self)


class Vector(tuple[Any, ...]):
    """A tuple that may be indexed by a traced number."""

    __slots__ = ()

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Value):
            found = as_array(self)[index]
            return Vector(found) if isinstance(found, Array) else found
        found = super().__getitem__(index)
        return Vector(found) if isinstance(index, slice) else found

    def __add__(self, other: Any) -> Any:
        return _Joined((*self, *other)) if isinstance(other, tuple) else NotImplemented

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        raise TypeError("a tuple cannot be multiplied by a number; make it an array with np.array")

    __rmul__ = __mul__


class _Joined(Vector):
    """One tuple after another. Whoever passes it to NumPy meant to add them up."""

    __slots__ = ()


def as_array(x: Any) -> Any:
    return np.array(x, dtype=object if is_traced(x) else None).view(Array) if isinstance(x, tuple | list) else x


def _at(array: Any, index: Number) -> Any:
    return array[index]


def _plain(x: Any) -> Any:
    """As NumPy itself should see it."""
    if isinstance(x, _Joined):
        raise TypeError("+ puts one tuple after another; to add them up, make them arrays with np.array")
    if isinstance(x, np.ndarray):
        return np.array(x.tolist()) if x.dtype == object and not is_traced(x) else x.view(np.ndarray)
    return getattr(x, "original", x)


def _wrapped(x: Any) -> Any:
    """An array of reals gets room for traced numbers, since the function may fill it in."""
    if isinstance(x, np.ndarray):
        return (x.astype(object) if x.dtype == float else x).view(Array) if x.ndim else x[()]
    return tuple(map(_wrapped, x)) if type(x) is tuple else x


def _each(function: Callable[..., Any], *arguments: Any) -> Any:
    return _wrapped(np.frompyfunc(function, len(arguments), 1)(*(_objects(x) for x in arguments)))


def _objects(x: Any) -> Any:
    return np.asarray(x if isinstance(x, np.ndarray) else _plain(x), dtype=object)


def _elementwise(ufunc: Any, *numbers: Any) -> Any:
    if not any(isinstance(x, Value) for x in numbers):
        return ufunc(*numbers).item()
    if ufunc.__name__ not in ELEMENTWISE:
        raise Untraceable(f"it calls {ufunc.__name__}")
    return ELEMENTWISE[ufunc.__name__](*numbers)


def _apply(ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if not is_traced(inputs):
        result = getattr(ufunc, method)(*map(_plain, inputs), **{key: _plain(x) for key, x in options.items()})
    elif ufunc is np.matmul:
        result = np.matmul(*map(_objects, inputs))
    else:
        each = np.frompyfunc(functools.partial(_elementwise, ufunc), ufunc.nin, 1, identity=ufunc.identity)
        kept = {key: x for key, x in options.items() if key not in ("dtype", "casting")}
        result = getattr(each, method)(*map(_objects, inputs), **kept)
    if out is None:
        return _wrapped(result)
    (target,) = out if isinstance(out, tuple) else (out,)
    target[...] = result
    return target


class Ufunc:
    """Stands in for a ufunc, with its methods such as `reduce`."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        inputs, out = inputs[: self.original.nin], inputs[self.original.nin :] or options.pop("out", None)
        return _apply(self.original, "__call__", *inputs, out=out, **options)

    def __getattr__(self, method: str) -> Any:
        return functools.partial(_apply, self.original, method)


def _float(x: Number) -> Number:
    return x.to("double") if isinstance(x, Value) else float(x)


def _int(x: Number) -> Number:
    return intrinsic("trunc", x) if isinstance(x, Value) else int(x)


def _extreme(choose: Callable[[Number, Number], Number], original: Any) -> Callable[..., Any]:
    def extreme(*items: Any, **options: Any) -> Any:
        numbers = list(items[0] if len(items) == 1 else items)
        is_simple = numbers and not options and all(isinstance(x, (Value, *NUMBERS)) for x in numbers)
        return functools.reduce(choose, numbers) if is_simple else original(numbers, **options)

    return extreme


def _round(x: Number, digits: int = 0) -> Number:
    return intrinsic("rint", x * 10.0**digits) / 10.0**digits if isinstance(x, Value) else round(x, digits)


def _new_array(x: Any, dtype: Any = None, **options: Any) -> Any:
    array = as_array(x) if isinstance(x, tuple | list) else np.array(x, dtype=object, **options).view(Array)
    return array if dtype is None else array.astype(dtype)


def _interp(x: Any, xp: Any, fp: Any, left: Number = None, right: Number = None) -> Any:
    knots, values = (_plain(as_array(each)) for each in (xp, fp))
    return _each(lambda point: tables.interpolate(point, knots, values, left, right), x)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return _each(lambda x: tables.count_below(_plain(as_array(a)), x, or_equal=side == "right"), v)


def _norm(x: Any, axis: int | None = None) -> Any:
    return Ufunc(np.sqrt)((as_array(x) * as_array(x)).sum(axis=axis))


def _normal_pdf(x: Any) -> Any:
    return _each(lambda z: vmath.exp(-0.5 * z * z) * (2 * math.pi) ** -0.5, x)


# What takes the place of a function when an argument is traced. Other functions of NumPy run as they are.
_SPECIAL: dict[Any, Callable[..., Any]] = {
    float: _float,
    np.float64: _float,
    int: _int,
    np.int64: _int,
    bool: truth,
    round: _round,
    divmod: vmath.divided,
    math.pow: vmath.power,
    math.log: lambda x, base=None: vmath.log(x) if base is None else vmath.log(x) / vmath.log(base),
    math.fsum: sum,
    np.array: _new_array,
    np.asarray: lambda x, dtype=None: x if isinstance(x, Array) and dtype is None else _new_array(x, dtype),
    np.full: lambda shape, x: np.full(shape, x, dtype=object).view(Array),
    np.where: lambda condition, a, b: _each(where, condition, a, b),
    np.clip: lambda x, a, b: _each(vmath.clip, x, -math.inf if a is None else a, math.inf if b is None else b),
    np.round: lambda x, decimals=0: _each(_round, x, decimals),
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.linalg.norm: lambda x, *, axis=None: _norm(x, axis),
}
_SPECIAL |= {
    getattr(math, name): each
    for name, each in ELEMENTWISE.items()
    if name not in ("log", "remainder") and hasattr(math, name)
}
_ALWAYS: dict[Any, Callable[..., Any]] = {  # their argument may be a generator
    max: _extreme(vmath.maximum, max),
    min: _extreme(vmath.minimum, min),
    any: lambda items: functools.reduce(operator.or_, map(truth, items), False),
    all: lambda items: functools.reduce(operator.and_, map(truth, items), True),
    tuple: Vector,
    np.empty: lambda *arguments, **options: stand_in(np.zeros)(*arguments, **options),
    np.empty_like: lambda *arguments, **options: stand_in(np.zeros_like)(*arguments, **options),
}
_HARMLESS = ("abs", "dict", "enumerate", "filter", "iter", "len", "list", "map", "next", "pow", "range", "reversed")
UNCHANGED = {getattr(builtins, name) for name in (*_HARMLESS, "slice", "sorted", "sum", "zip")} | {functools.reduce}
NORMAL_LAW = {"cdf": lambda x: _each(vmath.normal_cdf, x), "pdf": _normal_pdf}  #: of scipy.stats.norm


def is_replaced(function: Any) -> bool:
    return function in _SPECIAL or function in _ALWAYS


def stand_in(function: Any) -> Any:
    """For a function of Python, math, NumPy or SciPy, which gives what it always did if no argument is traced."""
    if isinstance(function, np.ufunc):
        return Ufunc(function)
    name = f"{getattr(function, '__module__', None) or 'builtins'}.{function.__name__}".removeprefix("builtins.")

    def call(*arguments: Any, **options: Any) -> Any:
        if function in _ALWAYS:
            return _ALWAYS[function](*arguments, **options)
        if not is_traced((arguments, tuple(options.values()))):
            given = [tuple(map(_plain, x)) if isinstance(x, tuple) else _plain(x) for x in arguments]
            return _wrapped(function(*given, **{key: _plain(x) for key, x in options.items()}))
        try:
            if function in _SPECIAL:
                return _SPECIAL[function](*arguments, **options)
            return _wrapped(function(*map(_for_numpy, arguments), **options))
        except (TypeError, AttributeError, KeyError, Untraceable) as error:
            if name.startswith("numpy.interp") and isinstance(error, Untraceable):
                raise
            raise Untraceable(f"it calls {name}") from error

    vars(call)["original"] = function
    return call


def _for_numpy(x: Any) -> Any:
    """Traced numbers in a sequence become an array, unless the sequence holds arrays, as np.concatenate's does."""
    is_flat = isinstance(x, tuple | list) and is_traced(x) and not any(isinstance(item, np.ndarray) for item in x)
    return as_array(_plain(x)) if is_flat else x


def _operator(function: Callable[[Number, Number], Number], is_reflected: bool) -> Callable[[Value, Any], Any]:
    def method(a: Value, b: Any) -> Any:
        if not isinstance(b, (Value, *NUMBERS)):
            return NotImplemented
        return function(b, a) if is_reflected else function(a, b)

    return method


# Traced numbers get these here, since they need the formulas of `vmath`. NumPy's std looks for a method called sqrt.
Value.sqrt = vmath.sqrt  # type: ignore[attr-defined]
for _name, _ufunc in (("pow", "power"), ("floordiv", "floor_divide"), ("mod", "remainder")):
    for _side in ("", "r"):
        setattr(Value, f"__{_side}{_name}__", _operator(ELEMENTWISE[_ufunc], bool(_side)))
