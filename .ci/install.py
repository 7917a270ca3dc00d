"""Build the package, install it into fresh environments outside the checkout, and run it there. For Linux.

    python .ci/install.py                every check
    python .ci/install.py wheel oldest   only these

Pythons are looked for on PATH and in pyenv. A check that lacks one, or another tool, fails and says so.
"""

import argparse
import csv
import email
import functools
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Callable, Sequence
from email.message import Message
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SCRATCH = Path(tempfile.mkdtemp(prefix="mlmc-install-"))
SMALL_COMPARE = shlex.split("--rel-rmse 0.1 --repeats 2 --lams 0.3 --pilots 30 --pilot-repeats 3 --seed 1 --workers 1")
SMALL_VAR = shlex.split("--rel-rmse 0.05 --seed 1 --workers 1")
TESTS = (
    "cache",
    "user_functions",
    "vmath",
    "generator",
    "sobol",
    "saving",
    "releases",
    "risk_files",
    "cli",
    "executors",
    "notebooks",
)
_HIDDEN = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND", "XDG_CACHE_HOME")
ENVIRONMENT = {"MLMC_CACHE_DIR": str(SCRATCH / "cache")} | {k: v for k, v in os.environ.items() if k not in _HIDDEN}
ENVIRONMENT["MLMC_QUIET"] = "1"  # The notice of a long run would count as a complaint.


class Failed(Exception):
    pass


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def run(*command: object, cwd: Path = SCRATCH, env: dict[str, str] = ENVIRONMENT, **options: Any) -> Any:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, **options)
    require(done.returncode == 0, f"{shlex.join(words)} gave {done.returncode}\n{done.stdout[-8000:]}{done.stderr}")
    return done


@functools.cache
def tools() -> Path:
    run(sys.executable, "-m", "venv", SCRATCH / "tools")
    run(SCRATCH / "tools/bin/python", "-m", "pip", "install", "--no-compile", "pip>=23.2", "build")
    return SCRATCH / "tools/bin/python"


@functools.cache
def built(ending: str) -> Path:
    """The sdist, or the wheel, which is made from the sdist."""
    if not (SCRATCH / "dist").exists():
        run(tools(), "-m", "build", "--outdir", SCRATCH / "dist", ROOT)
    return next((SCRATCH / "dist").glob(f"*{ending}"))


def metadata() -> Message:
    with zipfile.ZipFile(built(".whl")) as archive:
        return email.message_from_bytes(archive.read(next(n for n in archive.namelist() if n.endswith("/METADATA"))))


@functools.cache
def installed(*packages: object, python: Path = Path(sys.executable)) -> Path:
    """The bin folder of a new environment, which holds these and what they need, and not even pip."""
    home = Path(tempfile.mkdtemp(dir=SCRATCH))
    home.chmod(0o755)
    run(python, "-m", "venv", "--without-pip", home)
    run(tools(), "-m", "pip", "--python", home / "bin/python", "install", "--no-compile", *packages)
    return home / "bin"


def requirements() -> list[str]:
    """Of the package and of its tests."""
    declared = [line.partition(";") for line in metadata().get_all("Requires-Dist", [])]
    return [requirement for requirement, _, marker in declared if not marker or "test" in marker]


def declared_python(choose: Callable[[list[int]], int]) -> Path:
    classifiers = "\n".join(metadata().get_all("Classifier", []))
    name = f"python3.{choose([int(minor) for minor in re.findall(r'Python :: 3.([0-9]+)', classifiers)])}"
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [*sorted(pyenv.glob(f"versions/*/bin/{name}")), *filter(None, [shutil.which(name)])]
    require(found, f"needs {name}, on PATH or in pyenv")
    return Path(found[0])


def run_commands(command: Sequence[object], *, small: bool = True, says: str = "font cache", **options: Any) -> None:
    """`compare` and `var` meet their targets, write their files, and complain of nothing but `says`."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH))
    shutil.chown(folder, options.get("user", os.geteuid()))
    compare = run(*command, "compare", *SMALL_COMPARE * small, cwd=folder, **options)
    var = run(*command, "var", *(*SMALL_VAR, "--json") * small, cwd=folder, **options)
    for done in (compare, var):
        complaints = [line for line in done.stderr.splitlines() if not re.search(says, line)]
        require(not complaints, f"{done.args} printed\n{done.stderr}")
    for name in ("compare.png", "var.png"):
        require((folder / "mlmc-results" / name).read_bytes().startswith(b"\x89PNG"), f"{name} is not a picture")
    require(list(csv.DictReader((folder / "mlmc-results/compare.csv").read_text().splitlines())), "an empty table")
    if small:  # the example's holdings are nearly linear, so the closed form is close
        risk = json.loads(var.stdout)
        error = risk["var"] - risk["methods"]["delta-gamma"]["var"]
        require(abs(error) < 4 * risk["var_std_error"] + 0.01 * risk["var"], f"VaR is off by {error}")


def run_tests(bin_folder: Path) -> None:
    """From the sdist, less its package, so that they meet the installed one."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH))
    run("tar", "-xf", built(".tar.gz"), "--strip-components=1", cwd=folder)
    shutil.rmtree(folder / "mlmc")
    tests = {name: list(folder.glob(f"tests/**/test_{name}.py")) for name in TESTS}
    require(all(tests.values()), f"there are no tests named {[name for name in TESTS if not tests[name]]}")
    done = run(bin_folder / "pytest", "-q", "--tb=short", *itertools.chain(*tests.values()), cwd=folder)
    names = "|".join(re.split("[>=]", line)[0] for line in requirements())
    versions = run(tools(), "-m", "pip", "--python", bin_folder / "python", "freeze").stdout
    print(" ", run(bin_folder / "python", "-V").stdout.strip(), *re.findall(f"(?m)^(?:{names})==.*", versions))
    print(" ", done.stdout.splitlines()[-1])


def wheel() -> None:
    tracked = set(run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0")[:-1])
    with tarfile.open(built(".tar.gz")) as tar, zipfile.ZipFile(built(".whl")) as archive:
        sources, files = {name.partition("/")[2] for name in tar.getnames()}, set(archive.namelist())
    needed = {name for name in tracked if name.startswith(("mlmc/", "tests/", "docs/", "examples/"))}
    needed |= {"CITATION.cff", "LICENSE", "Makefile", "README.md", "mlmc/py.typed"}
    require(not (odd := needed - sources), f"the sdist lacks {odd}")
    require(not (odd := sources - tracked - {"PKG-INFO"}), f"the sdist holds {odd}, which git does not")
    package = {name for name in needed if name.startswith("mlmc/")}
    require(not (odd := package ^ {n for n in files if ".dist-info/" not in n}), f"the wheel is wrong about {odd}")
    require(any(name.endswith("/LICENSE") for name in files), "the wheel lacks the licence")
    run_commands([installed(built(".whl")) / "mlmc"])


def defaults() -> None:
    run_commands([installed(built(".whl")) / "mlmc"], small=False)


def sdist() -> None:
    run_commands([installed(built(".tar.gz")) / "mlmc"])


def git() -> None:
    """Of the last commit."""
    run_commands([installed(f"git+{ROOT.as_uri()}") / "mlmc"])


def read_only() -> None:
    """With no writable home either. Root can write anywhere, so it runs as nobody, who needs the system's Python."""
    is_root = os.geteuid() == 0
    bin_folder = installed(built(".whl"), python=Path("/usr/bin/python3" if is_root else sys.executable))
    run(bin_folder / "python", "-m", "compileall", "-q", bin_folder.parent / "lib")
    run("chmod", "-R", "a+rX,a-w", bin_folder.parent)
    SCRATCH.chmod(0o711)
    user = {"user": "nobody", "group": 65534, "extra_groups": []} if is_root else {}
    environment = {"HOME": str(bin_folder.parent), "PATH": os.defpath, "MLMC_QUIET": "1"}
    try:
        run_commands([bin_folder / "mlmc"], says="MLMC_CACHE_DIR|(?i:matplotlib)", env=environment, **user)
    finally:
        run("chmod", "-R", "u+w", bin_folder.parent)


def no_avx() -> None:
    """On an emulated processor of 2008, where an AVX instruction ends the process."""
    require(shutil.which("qemu-x86_64"), "needs qemu-x86_64, from the package qemu-user")
    python = ["qemu-x86_64", "-cpu", "Nehalem", installed(built(".whl")) / "python"]
    features = run(*python, "-c", "import llvmlite.binding as b; print(b.get_host_cpu_features().flatten())").stdout
    require("+sse2" in features and "+avx" not in features, f"the emulator offers {features}")
    run_commands([*python, "-m", "mlmc"])


def oldest() -> None:
    """Every lower bound at once."""
    backend = re.findall(r"hatchling>=([\d.]+)", (ROOT / "pyproject.toml").read_text())[0]
    run(installed(f"hatchling=={backend}") / "hatchling", "build", "--directory", SCRATCH / "oldest", cwd=ROOT)
    bounds = [line.replace(">=", "==") for line in requirements()]
    bin_folder = installed(built(".whl"), *bounds, python=declared_python(min))
    run_commands([bin_folder / "mlmc"])
    run_tests(bin_folder)


def newest() -> None:
    bin_folder = installed(f"{built('.whl')}[test]", python=declared_python(max))
    run_commands([bin_folder / "mlmc"])
    run_tests(bin_folder)


def citation() -> None:
    run(installed("cffconvert") / "cffconvert", "--validate", cwd=ROOT)


CHECKS = {
    check.__name__.replace("_", "-"): check
    for check in (wheel, defaults, sdist, git, read_only, no_avx, oldest, newest, citation)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    names, failures = parser.parse_args().checks or list(CHECKS), 0
    if unknown := set(names) - set(CHECKS):
        parser.error(f"no check {unknown.pop()}; choose from {', '.join(CHECKS)}")
    for name in names:
        begin = time.perf_counter()
        try:
            CHECKS[name]()
            print(f"{name}: ok, in {time.perf_counter() - begin:.0f} s", flush=True)
        except Failed as failure:
            failures += 1
            print(f"{name}: FAILED: {failure}", flush=True)
    return min(failures, 1)


if __name__ == "__main__":
    try:
        sys.exit(main())
    finally:
        shutil.rmtree(SCRATCH)
