"""The inverse of the normal distribution function in vector code, and the strata that it cuts."""

from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, mended, spans
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer
from mlmc.compiler.values import LANES, Number, Value
from mlmc.compiler.vmath import log_of_normal, maximum, multiply_add, normal_cdf, polynomial, sqrt
from mlmc.rng.box_muller import minus_twice_log

_NEAREST = 2.0**-53  # to 0 or 1 that a probability comes, so that no normal is infinite
_MIDDLE = 5.0  # w is below this for all but 0.34% of probabilities
_HIGH, _LOW = 5.0**-0.5, 41.1**-0.5

# Chebyshev interpolants of Φ⁻¹(p)/(2p − 1), with w = −log(4p(1 − p)). Each variable is mapped onto [−1, 1].
# fmt: off
_CENTRE = (  # in w, up to _MIDDLE
    2.1233134670151546, 0.8720050609973479, -0.03692262118787312, -0.027681195474377085, 0.01205673894386139,
    -0.0006899933890345267, -0.0011796562386594545, 0.0004132269966721225, 2.899247749965639e-05, -5.86216807860751e-05,
    1.2152502613105298e-05, 4.093905886293214e-06, -2.5250321868952597e-06, 1.1682732292683795e-07,
    2.269857759529259e-07, -5.003312253393233e-08,
)
_CENTRE_SINGLE = (
    2.12331348, 0.872005106, -0.0369232578, -0.0276820906, 0.0120620769, -0.000684974269, -0.00119578253,
    0.000401742934, 5.02489579e-05, -4.71496106e-05,
)
_TAILS = (  # in 1/√(w + 5), from _LOW to _HIGH
    3.2316939835428893, -2.9997759620311824, 1.112390350547844, -0.29496610001541074, 0.4951528288356004,
    -0.20040598623135758, -0.23293515879277596, -0.03700418062971826, 0.3129089262957357, 0.036456240439016636,
    -0.27132134891693177, -0.05021139357027744, 0.22273548064731588, 0.04718981469886785, -0.1529376336025702,
    -0.05329968436542133, 0.08770796633221575, 0.061158302464588934, -0.04089035371933799, -0.05814949872105249,
    0.015355499594339307, 0.04050657665356993, -0.004516754033310074, -0.019099432975053784, 0.0009470028536660334,
    0.0054324141570499945, -0.00010439327784946986, -0.0007033688681466239,
)
# fmt: on


def _tail_ratio(w: Value) -> Number:
    return polynomial(_TAILS, (2.0 / sqrt(w + 5.0) - (_HIGH + _LOW)) / (_HIGH - _LOW))


@Kernel
def _to_normals(u: Pointer, count: Value) -> None:
    for i in spans(count, LANES):
        p = u[i]
        w = -log_of_normal(maximum(4.0 * p * (1.0 - p), 4 * _NEAREST))
        u[i] = (2.0 * p - 1.0) * mended(polynomial(_CENTRE, w * (2 / _MIDDLE) - 1.0), w >= _MIDDLE, _tail_ratio, w)


@Kernel
def _to_normals_in_single(u: Pointer, count: Value) -> None:
    for i in spans(count, 2 * LANES):
        p = u[i]
        w = 0.5 * minus_twice_log(maximum((4.0 * p * (1.0 - p)).to("float"), 4 * _NEAREST).view("i32"))
        ratio = polynomial(_CENTRE_SINGLE, multiply_add(w, 2 / _MIDDLE, -1.0))
        ratio = mended(ratio, w >= _MIDDLE, lambda w: _tail_ratio(w.to("double")).to("float"), w)
        u[i] = (2.0 * u[i] - 1.0) * ratio


def to_normals(u: Floats, *, single: bool = False) -> Floats:
    """Replace each p of a contiguous array by Φ⁻¹(p), out to 8.2 deviations: to 11 digits, or 6 in single precision."""
    (_to_normals_in_single if single else _to_normals)(u, u.size)
    return u


@Kernel
def _to_bands(z: Pointer, edges: Pointer, rows: Value, n: Value) -> None:
    for k in loop(rows):
        row, low, width = z + k * n, edges[k], edges[k + 1] - edges[k]
        for i in spans(n, LANES):
            row[i] = low + width * normal_cdf(row[i])


def to_bands(z: Floats, edges: Floats) -> Floats:
    """Replace row k of standard normals by uniforms between edges k and k + 1."""
    _to_bands(z, edges, *z.shape)
    return z
