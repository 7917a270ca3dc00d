"""Phrases that messages and notes share."""

from collections.abc import Sequence

_LISTED = 8


def option(name: str, *values: str) -> str:
    """An option as both the command line and Python spell it."""
    return f"--{name.replace('_', '-')} {' or '.join(values)} (in Python, {name}=)"


def listed(items: Sequence[object]) -> str:
    """The first few, and a count of the rest."""
    rest = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + rest


def counted(number: float, noun: str) -> str:
    return f"{number:,g} {noun}{'' if number == 1 else 's'}"


def tenor_label(years: float) -> str:
    for unit, count in (("m", 12 * years), ("w", 365.25 * years / 7), ("d", 365.25 * years)):
        if years < 1 and abs(count - round(count)) < 1e-6:
            return f"{count:.0f}{unit}"
    return f"{years:.4g}y" if years >= 1 else f"{12 * years:.2g}m"
