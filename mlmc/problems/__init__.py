"""The catalogue of named problems.

>>> import mlmc
>>> mlmc.problems.get("barrier-bond", barrier=0.07).exact
11.911179
"""

import functools
from typing import Any

from mlmc.base import checks
from mlmc.problems import beyond_black_scholes, bonds, book, discrete_asian, lemaire_pages, nested_var, options
from mlmc.problems.problem import Entry, LossProblem, Problem

__all__ = ["LossProblem", "Problem", "defaults", "describe", "get", "names"]

_CATALOGUE: dict[str, Entry] = {
    name: entry
    for module in (bonds, options, beyond_black_scholes, discrete_asian, lemaire_pages, nested_var, book)
    for name, entry in module.ENTRIES.items()
}


def names() -> list[str]:
    """List the problems in the catalogue.

    Returns
    -------
    list of str
        The names that `get` takes.

    Examples
    --------
    >>> import mlmc
    >>> "european" in mlmc.problems.names()
    True
    """
    return list(_CATALOGUE)


def get(name: str, /, **parameters: Any) -> Problem:
    """Make the sampler of a problem in the catalogue.

    Parameters
    ----------
    name : str
        One of `names`.
    **parameters
        Changes to the problem's parameters, which `defaults` lists.

    Returns
    -------
    Problem
        A sampler that also has the exact value, where one is known.

    Examples
    --------
    >>> import mlmc
    >>> round(mlmc.problems.get("european", strike=100).exact, 4)
    10.4506
    """
    values = defaults(name)
    values |= {checks.choice(f"{name} parameter", key, values): value for key, value in parameters.items()}
    problem = _entry(name).build(**values)
    problem.name, problem.parameters, problem.remake = name, values, functools.partial(get, name)
    return problem


def defaults(name: str) -> dict[str, Any]:
    """List the parameters of a problem.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    dict
        Every parameter, with its default value.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.problems.defaults("european")["sigma"]
    0.2
    """
    return dict(_entry(name).defaults)


def describe(name: str) -> str:
    """Say what a problem is.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
        A description in one line.

    Examples
    --------
    >>> import mlmc
    >>> "call" in mlmc.problems.describe("european").lower()
    True
    """
    return _entry(name).description


def _entry(name: str) -> Entry:
    return _CATALOGUE[checks.choice("problem", name, _CATALOGUE)]
