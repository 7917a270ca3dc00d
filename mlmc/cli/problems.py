"""List the built-in problems and their parameters."""

import argparse
from typing import Any

import mlmc
from mlmc.cli.output import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Change a parameter with --set NAME=VALUE on any other command."


def run(args: argparse.Namespace) -> Report:
    from mlmc.base.tables import table

    catalogue = mlmc.problems
    entries: list[dict[str, Any]] = [
        {"name": name, "description": catalogue.describe(name), "parameters": catalogue.defaults(name)}
        for name in catalogue.names()
    ]
    rows = [
        [
            entry["name"],
            entry["description"],
            " ".join(f"{k}={v}".replace(" ", "") for k, v in entry["parameters"].items()),
        ]
        for entry in entries
    ]
    return Report({"problems": entries}, [table(["problem", "what it is", "parameters"], rows, left=3)])
