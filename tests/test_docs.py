"""The examples in the README, the docs and the docstrings run as they stand, and the docstrings are complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import mlmc
from mlmc.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(mlmc.__path__, "mlmc.") if module.name != "mlmc.__main__"]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    """A block that starts with `# name.py` is that file. `make` and `pip` lines are left to the CI script."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    scope = {"__name__": "__main__"}
    for language, code in blocks(page):
        if named := re.match(r"# (\w+\.py)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif language == "sh":
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in code.splitlines())):
                if program == "mlmc":
                    assert main(arguments) == 0, arguments
                elif program == "python" and Path(arguments[0]).exists():
                    runpy.run_path(arguments[0], run_name="__main__")
    assert "NOT CONVERGED" not in capsys.readouterr().out


def test_our_side_of_the_tables_of_other_codes_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, scope = ROOT / "docs" / "other-codes.md", {}
    exec(blocks(page)[0][1], scope)
    calls = re.findall(r"`(mlmc\.\w[^`]+)`", page.read_text(encoding="utf-8"))
    results = [eval(call, scope) for call in calls]
    results = [mlmc.estimate(r, rel_rmse=0.05, seed=1) if isinstance(r, mlmc.Sampler) else r for r in results]
    estimates = [result for result in results if isinstance(result, mlmc.Estimate)]
    assert estimates
    assert all(result.converged for result in estimates)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def section(doc, title):
    """The names in a numpydoc section, or None if there is no such section."""
    found = re.search(rf"^{title}\n-{{{len(title)}}}\n(.*?)(?=^\w[\w ]*\n---|\Z)", doc, re.DOTALL | re.MULTILINE)
    lines = re.findall(r"^[^\s:][^:\n]*", found[1], re.MULTILINE) if found else None
    return lines and [name.strip(" *\\") for line in lines for name in line.split(",")]


def faults(thing, *, needs_example):
    """What the docstring lacks. A result's class lists its fields under Attributes, in place of Parameters."""
    doc = (thing.__doc__ and inspect.cleandoc(thing.__doc__) if inspect.isclass(thing) else inspect.getdoc(thing)) or ""
    if needs_example and not (section(doc, "Examples") and ">>> " in doc):
        yield "no Examples"
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__) and not issubclass(thing, tuple):
        return
    signature = inspect.signature(thing)
    wanted = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    listed, attributes = section(doc, "Parameters"), section(doc, "Attributes")
    if listed is None and attributes:
        inherited = (section(inspect.getdoc(base) or "", "Attributes") or [] for base in thing.__mro__)
        listed = list(set(wanted) & set().union(*inherited))
    if sorted(listed or []) != sorted(wanted):
        missing, extra = ([x for x in a if x not in b] for a, b in ((wanted, listed or []), (listed or [], wanted)))
        yield f"Parameters lack {missing}" + f" and have {extra} too many" * bool(extra)
    returns = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if returns and not (section(doc, "Returns") or section(doc, "Yields")):
        yield "no Returns"


def public_methods(cls):
    """Each method where it is first defined, unless it says `:meta private:`.

    A base class that is not public has methods that only the package calls, so there only those with a section count.
    """
    for name, _ in inspect.getmembers(cls, lambda member: inspect.isfunction(member) or inspect.ismethod(member)):
        base = next(base for base in reversed(cls.__mro__) if name in vars(base))
        doc = getattr(base, name).__doc__ or ""
        is_public = base in PUBLIC.values() or (base.__module__.startswith("mlmc") and "-------" in doc)
        if is_public and not name.startswith("_") and ":meta private:" not in doc:
            yield getattr(base, name)


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (mlmc, mlmc.problems, mlmc.risk)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_and_its_methods_have_numpydoc_docstrings(name):
    thing = PUBLIC[name]
    methods = public_methods(thing) if inspect.isclass(thing) else ()
    found = [f"{method.__qualname__}: {fault}" for method in methods for fault in faults(method, needs_example=False)]
    assert [*faults(thing, needs_example=True), *found] == []


def test_a_docstring_that_has_drifted_from_its_function_is_caught():
    def function(a, *, b) -> int:
        """Sum.

        Parameters
        ----------
        a, c : int
            The terms: both of them.
        """

    expected = ["no Examples", "Parameters lack ['b'] and have ['c'] too many", "no Returns"]
    assert list(faults(function, needs_example=True)) == expected
