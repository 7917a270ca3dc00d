"""Trees: a leaf, or a tuple of trees. A state, a diffusion and a memory are trees of numbers.

The same tree with other leaves says where those numbers are kept. With None for every leaf it is their *shape*.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

Tree = Any


def leaves(tree: Tree) -> Iterator[Any]:
    if isinstance(tree, tuple):
        for part in tree:
            yield from leaves(part)
    else:
        yield tree


def mapped(function: Callable[[Any], Any], tree: Tree) -> Tree:
    if not isinstance(tree, tuple):
        return function(tree)
    return getattr(type(tree), "_make", tuple)([mapped(function, part) for part in tree])


def filled(tree: Tree, items: Iterable[Any]) -> Tree:
    """The same tree, with the next items as its leaves."""
    source = iter(items)
    return mapped(lambda _: next(source), tree)


def shape_of(tree: Tree) -> Tree:
    return mapped(lambda _: None, tree)


def describe(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return "one number"
    if any(isinstance(part, tuple) for part in tree):
        return f"a tuple of ({', '.join(describe(part) for part in tree)})"
    return f"a tuple of {len(tree)} number{'s' * (len(tree) != 1)}"
