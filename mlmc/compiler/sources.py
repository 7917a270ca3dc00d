"""Digests of the package's own source, which name its compiled code.

The files are noted when `mlmc` is imported. Once one of them changes, this process may hold either version of it, so
there is no digest any more.
"""

import functools
import hashlib
import os

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_LOWEST = ("base", "compiler", "rng", "samplers", "sde")  # they import nothing else of the package


def _stamps(folders: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    paths = [
        os.path.join(parent, name)
        for folder in folders
        for parent, _, names in os.walk(os.path.join(_PACKAGE, folder))
        for name in names
        if name.endswith(".py") and not name.startswith(".")
    ]
    try:
        return {path: (status.st_mtime_ns, status.st_size) for path in sorted(paths) for status in [os.stat(path)]}
    except OSError:
        return {}


_AT_IMPORT: dict[tuple[str, ...], dict[str, tuple[int, int]]] = {
    folders: _stamps(folders) for folders in (_LOWEST, ("",))
}


def digest(module: str) -> str | None:
    """Of all the source that the package's `module` can use. None if that is not known, as for any other module."""
    package, _, rest = module.partition(".")
    folders = _LOWEST if rest.partition(".")[0] in _LOWEST else ("",)
    if package != "mlmc" or not _AT_IMPORT[folders]:
        return None
    try:
        found = _contents(folders)
    except OSError:
        return None
    return found if _stamps(folders) == _AT_IMPORT[folders] else None


@functools.cache
def _contents(folders: tuple[str, ...]) -> str:
    total = hashlib.sha256()
    for path, stamp in _AT_IMPORT[folders].items():
        # Python can run old bytecode for a file that was edited within a second. Touching it then mends both caches.
        total.update(repr(stamp).encode())
        with open(path, "rb") as file:
            total.update(os.fsencode(os.path.relpath(path, _PACKAGE)) + hashlib.sha256(file.read()).digest())
    return total.hexdigest()
