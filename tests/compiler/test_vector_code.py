"""The compiled loops hold vector instructions. A small change could lose them without a sound."""

import itertools
import platform
import re

import pytest

import mlmc
from mlmc.problems.problem import MONITORING
from mlmc.rng import box_muller
from mlmc.samplers import moments
from mlmc.sde.schemes import SCHEMES

CHOICES = {"scheme": SCHEMES, "monitoring": MONITORING, "model": ("vasicek", "cir")}


def variants():
    for name in mlmc.problems.names():
        choices = {key: values for key, values in CHOICES.items() if key in mlmc.problems.defaults(name)}
        for values in itertools.product(*choices.values()) if "scheme" in choices else ():
            yield pytest.param(name, dict(zip(choices, values, strict=True)), id="-".join((name, *values)))


@pytest.mark.parametrize(("name", "parameters"), list(variants()))
def test_no_function_of_the_catalogue_needs_scalar_code(name, parameters):
    functions = vars(mlmc.problems.get(name, **parameters)._program).values()
    assert {each._scalar for each in functions if hasattr(each, "_scalar")} == {None}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_normals_the_paths_and_the_moments_are_in_packed_instructions():
    paths = mlmc.problems.get("heston")._loop.kernel
    for kernel, instruction in ((box_muller._FILLERS[0], "sqrtps"), (paths, "sqrtpd"), (moments.accumulate, "mulpd")):
        assert re.search(rf"\bv?{instruction}\b", kernel.assembly())
