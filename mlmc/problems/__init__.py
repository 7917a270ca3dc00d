"""The catalogue of named problems.

>>> import mlmc
>>> mlmc.problems.get("barrier-bond", barrier=0.07).exact
11.911179
"""

from typing import Any

from mlmc.base import checks
from mlmc.problems import bonds, book, discrete_asian, lemaire_pages, nested_var, options
from mlmc.problems.problem import Entry, LossProblem, Problem

__all__ = ["LossProblem", "Problem", "defaults", "describe", "get", "names"]

_CATALOGUE: dict[str, Entry] = {
    name: entry
    for module in (bonds, options, discrete_asian, lemaire_pages, nested_var, book)
    for name, entry in module.ENTRIES.items()
}


def names() -> list[str]:
    return list(_CATALOGUE)


def get(name: str, /, **parameters: Any) -> Problem:
    """The named problem's sampler. `defaults(name)` lists the parameters that it takes."""
    values = defaults(name)
    values |= {checks.choice(f"{name} parameter", key, values): value for key, value in parameters.items()}
    problem = _entry(name).build(**values)
    problem.name, problem.parameters = name, values
    return problem


def defaults(name: str) -> dict[str, Any]:
    """Every parameter of a problem, with its default."""
    return dict(_entry(name).defaults)


def describe(name: str) -> str:
    return _entry(name).description


def _entry(name: str) -> Entry:
    return _CATALOGUE[checks.choice("problem", name, _CATALOGUE)]
