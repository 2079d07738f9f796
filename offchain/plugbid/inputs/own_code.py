"""A function of the user's own, named by `--solver MODULE:FUNCTION`. Only a flag names one, and never a scenario."""

import importlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from plugbid.errors import InputError, PlugbidError


def function_named(name: str) -> Callable[..., Any]:
    """The module is sought in the working folder first. Whatever the function raises becomes an InputError."""
    if not re.fullmatch(r"\w[\w.]*(?<!\.py):\w[\w.]*", name):
        raise InputError(f"--solver {name} is not MODULE:FUNCTION.", "For `solve` in mine.py, write mine:solve.")
    module_name, _, attribute = name.partition(":")
    with _reporting(name):
        module = sys.modules.get(module_name) or _imported(module_name)
    function: Any = reduce(lambda owner, part: getattr(owner, part, None), attribute.split("."), module)
    if not callable(function):
        raise InputError(f"The module {module_name} has no function {attribute}.", file=module.__file__)

    def reporting(*arguments: Any) -> Any:
        with _reporting(name):
            return function(*arguments)

    return reporting


def file_of(name: str) -> Path | None:
    """The file of the function's module, if it has one, as a path from the working folder where it lies in that."""
    function_named(name)
    if not (file := getattr(sys.modules[name.partition(":")[0]], "__file__", None)):
        return None
    return Path(file).relative_to(Path.cwd()) if Path(file).is_relative_to(Path.cwd()) else Path(file)


def _imported(module_name: str) -> Any:
    sys.path.insert(0, folder := str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        remedy = "Run plugbid in its folder, or put that folder on PYTHONPATH."
        raise InputError(f"--solver names the module {module_name}, which was not found.", remedy) from None
    finally:
        sys.path.remove(folder)


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    """Gives the last line of the user's own module that ran. A caller in Python finds the rest as `__cause__`."""
    try:
        yield
    except PlugbidError:
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__") == name.partition(":")[0]]
        where = f" in line {own[-1][1]} of {own[-1][0].f_code.co_filename}" if own else ""
        raise InputError(f"{name} failed{where}. {type(error).__name__}: {error}") from error
