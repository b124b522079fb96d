"""Public names that load on first use, so that `photometer --help` imports nothing heavy."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(
    package: str, modules: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__`, which finds each name in the submodule given for it, and its `__dir__`."""

    def find(name: str) -> Any:
        if name == "__version__":
            return import_module("drivers.version").software_version()
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    def names() -> list[str]:
        return sorted([*sys.modules[package].__all__, "__version__"])

    return find, names
