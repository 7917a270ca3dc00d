"""What can be tried without a new environment. `.ci/install.py` does the rest."""

import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mlmc

SAMPLES = """
import json, mlmc
samplers = [mlmc.problems.get(name, scheme="milstein") for name in ("geometric-asian", "digital")]
assembly = "".join(sampler._loop.kernel.assembly() for sampler in samplers)
print(json.dumps([[x for sampler in samplers for x in sampler.sample(3, 300, seed=1).fine.tolist()], assembly]))
"""


def test_the_citation_has_the_packages_version():
    citation = (Path(__file__).parent.parent / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [mlmc.__version__]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for x86")
def test_without_avx_the_samples_differ_only_by_rounding(capsys):
    """This processor's code is on disk by then, and must not be served to the other."""
    exec(SAMPLES, {})
    expected, _ = json.loads(capsys.readouterr().out)
    old = os.environ | {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": ""}
    samples, assembly = json.loads(subprocess.check_output([sys.executable, "-c", SAMPLES], env=old))
    assert re.search(r"^\s+mulpd\b", assembly, re.MULTILINE)
    assert not re.search(r"^\s+v\w+\s+.*%[xyz]mm", assembly, re.MULTILINE)
    assert samples == pytest.approx(expected, rel=1e-5, abs=1e-4)  # the normals are in single precision
