"""Trees: a leaf, or a tuple or an array of trees. A state, a diffusion and a memory are trees of numbers.

With tuples for arrays, and None for every leaf, a tree is their *shape*.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

Tree = Any


def leaves(tree: Tree) -> Iterator[Any]:
    if isinstance(tree, tuple):
        for part in tree:
            yield from leaves(part)
    elif isinstance(tree, np.ndarray):
        yield from tree.ravel().tolist()
    else:
        yield tree


def size(tree: Tree) -> int:
    return sum(1 for _ in leaves(tree))


def mapped(function: Callable[[Any], Any], tree: Tree) -> Tree:
    if isinstance(tree, np.ndarray):
        return np.fromiter(map(function, leaves(tree)), object, tree.size).reshape(tree.shape).view(type(tree))
    if isinstance(tree, tuple):
        return getattr(type(tree), "_make", type(tree))([mapped(function, part) for part in tree])
    return function(tree)


def filled(tree: Tree, items: Iterable[Any]) -> Tree:
    """The same tree, with the next items as its leaves."""
    source = iter(items)
    return mapped(lambda _: next(source), tree)


def shape_of(tree: Tree) -> Tree:
    is_branch = isinstance(tree, tuple) or (isinstance(tree, np.ndarray) and tree.ndim)
    return tuple(shape_of(part) for part in tree) if is_branch else None


def describe(tree: Tree) -> str:
    if (shape := shape_of(tree)) is None:
        return "one number"
    if any(shape):
        return f"a tuple of ({', '.join(describe(part) for part in shape)})"
    return f"a tuple of {len(shape)} number{'s' * (len(shape) != 1)}"
