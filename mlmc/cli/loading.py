"""From PROBLEM and --set to a sampler, and from --method to a method."""

import ast
import codecs
import contextlib
import inspect
import io
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mlmc
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.cli.arguments import number

_MODULE = "_mlmc_user_file"
_VARIABLE = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_FORMS = "a sampler, a function that returns one, or a level function f(level, n, rng)"


def load(problem: str, assignments: Sequence[str], derivatives: Sequence[str] = ()) -> "mlmc.Sampler":
    if derivatives:
        return mlmc.Derivative(load(problem, assignments, derivatives[:-1]), derivatives[-1])
    parameters = parameters_from(assignments, "--set")
    if ":" not in problem and not problem.endswith(".py"):
        return mlmc.problems.get(problem, **parameters)
    with _named_in_file(problem, "sampler") as (path, name, found):
        sampler = _as_sampler(found, name, parameters)
    sampler.name = f"{path.name}:{name}"
    return sampler


def load_method(method: str) -> Any:
    """A built-in method stays a name. file.py:name gives an `mlmc.Weighted`, or the rule or the weights for one."""
    if ":" not in method and not method.endswith(".py"):
        return method
    with _named_in_file(method, "rule") as (_, name, found):
        return found if isinstance(found, mlmc.Weighted) else mlmc.Weighted(found, name=name)


@contextlib.contextmanager
def _named_in_file(text: str, example: str) -> Iterator[tuple[Path, str, Any]]:
    file, _, name = text.rpartition(":")
    if text.endswith(".py") or not name:
        raise InputError(f"say which name in the file to use, as in {text.rstrip(':')}:{example}")
    path = Path(file)
    with _blaming(path), _sent_by_value(path):
        scope = _execute(path)
        checks.choice(f"name in {path}", name, [key for key in scope if not key.startswith("__")])
        yield path, name, scope[name]


def parameters_from(assignments: Sequence[str], option: str) -> dict[str, Any]:
    parameters = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"{option} takes NAME=VALUE, as in rate=0.03; got {assignment!r}")
        if name in parameters:
            raise InputError(f"{option} gives {name} twice; keep one")
        try:
            parameters[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            parameters[name] = {"true": True, "false": False}.get(text.lower(), number(text))
    return parameters


@contextlib.contextmanager
def _sent_by_value(path: Path) -> Iterator[None]:
    """A cluster's workers cannot import the file, or the modules and packages that it imports from beside it."""
    import cloudpickle

    before, folder = set(sys.modules) - {_MODULE}, path.resolve().parent
    yield
    for name in set(sys.modules) - before:
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        is_neighbour = file in (folder / f"{name}.py", folder / name / "__init__.py") and name != "mlmc"
        if name == _MODULE or is_neighbour:
            cloudpickle.register_pickle_by_value(sys.modules[name])


def _execute(path: Path) -> dict[str, Any]:
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    code = compile(_source(path), str(path), "exec")
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs a script, so that it can import its neighbours
    exec(code, vars(module))
    return vars(module)


def _source(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else tokenize.detect_encoding(io.BytesIO(raw).readline)[0])
    except (UnicodeDecodeError, SyntaxError):
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not text in UTF-8, and does not declare another encoding; save it as UTF-8")
    return text


def _as_sampler(found: Any, name: str, parameters: dict[str, Any]) -> "mlmc.Sampler":
    if isinstance(found, mlmc.Sampler):
        if parameters:
            raise InputError(f"--set needs {name} to be a function that takes the parameters and returns a sampler")
        return found
    if not callable(found):
        raise InputError(f"{name} must be {_FORMS}; its type is {type(found).__name__}")
    declared = inspect.signature(found).parameters
    required = [key for key, p in declared.items() if p.default is p.empty and p.kind not in _VARIABLE]
    missing = [key for key in required if key not in parameters]
    if len(missing) == len(required) == 3:
        return _of_level_function(found, name, parameters)
    if len(missing) == len(required) == 2:
        raise InputError(
            f"{name} needs --set {missing[0]}=VALUE. It must be {_FORMS}. If it is f(level, n) -> (sums, cost), add "
            f"`sampler = mlmc.from_giles({name})` to the file, and name that"
        )
    if not any(p.kind is p.VAR_KEYWORD for p in declared.values()):
        for key in parameters:
            checks.choice(f"{name} parameter", key, declared)
    if missing:
        raise InputError(f"{name} needs --set {missing[0]}=VALUE. It must be {_FORMS}")
    sampler = found(**parameters)
    if not isinstance(sampler, mlmc.Sampler):
        raise InputError(f"{name} must be {_FORMS}; it returned a {type(sampler).__name__}")
    return sampler


def _of_level_function(function: Any, name: str, options: dict[str, Any]) -> "mlmc.Sampler":
    """--set gives the options of `from_function`, and never the function's own arguments, which may share a name."""
    for key in options:
        if key in inspect.signature(function).parameters:
            raise InputError(
                f"--set gives a level function the options of mlmc.from_function, but {key} is an argument of {name}. "
                f"Name a function that takes {key} and returns a sampler"
            )
        checks.choice("level function option", key, list(inspect.signature(mlmc.from_function).parameters)[1:])
    return mlmc.from_function(function, **options)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn whatever the user's file raises into one line that says where."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        if isinstance(error, InputError) and (not lines or str(path) in str(error)):
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from error
