"""Build the site from the README, the pages in docs/, the notebooks and the docstrings. Any warning fails the build."""

import argparse
import inspect
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from sphinx.cmd.build import build_main

import mlmc

ROOT = Path(__file__).resolve().parents[1]
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
# The sections of the Python reference, each with the folders whose public names it lists.
_SECTIONS = {
    "Estimates and methods": ("adaptive", "estimators", "saved"),
    "Paths": ("sde",),
    "Other samplers": ("samplers",),
    "Variance reduction": ("reduction",),
    "Quantiles and distributions": ("quantiles",),
    "Plans and studies": ("planning", "studies"),
    "Correlated factors": ("rng",),
    "Errors and warnings": ("base", "execution"),
}


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def copy_page(page: Path, source: Path) -> str:
    """Copy the files that a page links to, and return its text. A link to a folder leads to a list of its files."""

    def target(link: re.Match[str]) -> str:
        path = (page.parent / link[0]).resolve()
        if path == ROOT / "README.md":
            return link[0].replace("README", "index")
        if path.is_dir():
            files = sorted(file for file in path.glob("*.*") if file.is_file())
            items = "".join(f"- [{file.name}]({file.name})\n" for file in files)
            write(source / path.relative_to(ROOT) / "index.md", f"---\norphan: true\n---\n# {path.name}\n\n{items}")
        else:
            files = list(path.parent.glob(path.name))
        for file in files:
            if not (copy := source / file.relative_to(ROOT)).exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        return f"{link[0].rstrip('/')}/index.md" if path.is_dir() else link[0]

    return _LINK.sub(target, page.read_text(encoding="utf-8"))


def public_bases(cls: type) -> list[type]:
    return [base for base in cls.__mro__[1:] if base.__name__ in [*mlmc.__all__, *mlmc.problems.__all__]]


def members(cls: type) -> list[str]:
    """The methods with numpydoc sections and the properties, less those that the class or a public base describes."""
    return [
        name
        for name, member in inspect.getmembers(cls)
        if (isinstance(member, property) and name in vars(cls) and member.__doc__)
        or (inspect.isroutine(member) and "-------" in (inspect.getdoc(member) or ""))
        if not name.startswith("_") and not any(hasattr(base, name) for base in public_bases(cls))
        if not re.search(rf"^\s*(\w+, )*{name}(, \w+)*( :|$)", cls.__doc__ or "", re.MULTILINE)
    ]


def reference(module: ModuleType, source: Path) -> dict[str, list[str]]:
    """Write a page for each name in the module's `__all__`, and return their full names by section."""
    sections: dict[str, list[str]] = {}
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        thing, full = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing) or (module is not mlmc and name in mlmc.__all__):
            continue
        directive = f"autoclass:: {name}" if inspect.isclass(thing) else f"autofunction:: {name}"
        if inspect.isclass(thing) and "Parameters\n" not in thing.__doc__:
            directive += "()"  # users receive a result, and never call its constructor
        if inspect.isclass(thing) and (names := members(thing)):
            kinds = {name: "method" if callable(getattr(thing, name)) else "property" for name in names}
            directive += "".join(f"\n\n   .. auto{kind}:: {name}" for name, kind in kinds.items())
        # Some file systems take `plan` and `Plan` for one name, so classes and functions have a folder each.
        page = f"{'classes' if inspect.isclass(thing) else 'functions'}/{full}"
        text = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module.__name__}\n\n.. {directive}\n"
        if inspect.isclass(thing) and (bases := [f"`{base.__name__}`" for base in public_bases(thing)]):
            text += f"\nIt has the attributes and methods of {' and '.join(bases)}.\n"
        write(source / "api" / f"{page}.rst", text)
        folder = thing.__module__.split(".")[1]
        title = next((title for title, folders in _SECTIONS.items() if folder in folders), "Other names")
        sections.setdefault(title if module is mlmc else module.__name__, []).append(page)
    return sections


def toctree(pages: Iterable[str], caption: str = "") -> str:
    return "\n```{toctree}\n:hidden:\n" + f":caption: {caption}\n" * bool(caption) + "\n".join(pages) + "\n```\n"


def gather(source: Path) -> None:
    pages, notebooks = sorted(ROOT.glob("docs/*.md")), sorted(ROOT.glob("notebooks/*.ipynb"))
    for page in pages + notebooks:
        write(source / page.relative_to(ROOT), copy_page(page, source))

    sections = reference(mlmc, source) | reference(mlmc.problems, source) | reference(mlmc.risk, source)
    text = "# Python reference\n\nThese are all the public names. Everything else in the package is internal.\n"
    for title in dict.fromkeys(title for title in [*_SECTIONS, *sections] if title in sections):
        names = "".join(f"   ~{page.split('/')[1]}\n" for page in sections[title])
        text += f"\n## {title}\n\n```{{eval-rst}}\n.. autosummary::\n   :nosignatures:\n\n{names}```\n"
        text += toctree(sections[title])
    write(source / "api" / "index.md", text)

    # The pages come in the order of the README's table of them, followed by any that it does not list.
    home = copy_page(ROOT / "README.md", source)
    listed = re.findall(r"\]\((docs/[\w-]+\.md)\)", home.rpartition("\n## ")[2])
    home += toctree(dict.fromkeys([*listed, *(f"docs/{page.name}" for page in pages)]), "Manual")
    home += toctree((f"notebooks/{notebook.name}" for notebook in notebooks), "Notebooks")
    write(source / "index.md", home + toctree(["api/index"], "Reference"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site", help="default: build/site")
    site = parser.parse_args().out
    with tempfile.TemporaryDirectory() as scratch:
        gather(source := Path(scratch, "source"))
        options = ["--fail-on-warning", "--keep-going", "--quiet", "--conf-dir", ROOT / "docs"]
        status = build_main(list(map(str, [*options, source, Path(scratch, "site"), "-d", Path(scratch, "doctrees")])))
        if Path(scratch, "site", "index.html").exists():
            shutil.copytree(Path(scratch, "site"), site, dirs_exist_ok=True)
    print("The build failed: see the warnings above" if status else f"Open {site / 'index.html'}")
    return status


if __name__ == "__main__":
    raise SystemExit(main())
