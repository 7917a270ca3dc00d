"""The compiled loops hold vector instructions. A small change can lose them without a sound."""

import itertools
import math
import platform
import re

import numba
import numpy as np
import pytest
from numba.types import CPointer, float64, intp, uint64

import mlmc
from mlmc.problems.problem import MONITORING
from mlmc.rng import quantile, ziggurat
from mlmc.samplers import moments
from mlmc.sde.schemes import SCHEMES

pytestmark = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")

CHOICES = {"scheme": SCHEMES, "monitoring": MONITORING, "model": ("vasicek", "cir")}
PACKED = re.compile(r"\bv?(mul|add|sub|min|max|cmp\w*|fn?m(add|sub)\d+)pd\b")
ROW = float64[::1]


def variants():
    for name in mlmc.problems.names():
        choices = {key: values for key, values in CHOICES.items() if key in mlmc.problems.defaults(name)}
        for values in itertools.product(*choices.values()) if "scheme" in choices else ():
            yield pytest.param(name, dict(zip(choices, values, strict=True)), id="-".join((name, *values)))


def scalar_stages(sampler):
    """Those with no packed arithmetic, or with a call, which serves one lane at a time. `start` may only copy."""
    code = {name: stage.loop.assembly() for name, stage in sampler._compiled.stages.items()}
    return {
        name
        for name, text in code.items()
        if re.search(r"^\s+call", text, re.MULTILINE) or not (PACKED.search(text) or name == "start")
    }


@pytest.mark.parametrize(("name", "parameters"), list(variants()))
def test_no_stage_of_the_catalogue_is_scalar(name, parameters):
    assert scalar_stages(mlmc.problems.get(name, **parameters)) == set()


def halved_to_one(x):
    while x > 1:
        x *= 0.5
    return x


@pytest.mark.parametrize(("payoff", "scalar"), [(np.exp, set()), (np.sin, {"finish"}), (halved_to_one, {"finish"})])
def test_a_users_exp_and_log_are_vector_code_but_not_a_sine_or_a_loop(payoff, scalar):
    model = mlmc.SDE(lambda t, x: math.exp(-x), lambda t, x: np.log(2 + x * x), x0=0.0)
    assert scalar_stages(mlmc.PathSampler(model, mlmc.Terminal(payoff))) == scalar


def assembly(function, *signature):
    """Compiled afresh, since code that came from the disk has none to show."""
    options = {key: function.targetoptions[key] for key in ("fastmath", "error_model")}
    fresh = numba.njit(signature, **options)(function.py_func)
    return fresh.inspect_asm(signature)


def test_the_normals():
    code = assembly(ziggurat._fill, numba.boolean, intp, CPointer(uint64), CPointer(float64), float64)
    assert all(instruction in code for instruction in ("paddq", "psllq", "mulpd", "cmpunordpd"))
    assert "divpd" in assembly(quantile.to_normals, ROW)


def test_the_moments():
    assert PACKED.search(assembly(moments._means, ROW, ROW))
    for sums in (moments._sums_of_d, moments._sums_with_c):
        assert PACKED.search(assembly(sums, float64[:, ::1], ROW, ROW))
