"""Saying how to get the `station` extra when it is missing."""

from importlib.util import find_spec

from drivers.errors import InputError


def require_extra(*modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"this command needs the station extra ({', '.join(missing)} not found): "
            'run pip install "spatial-photometer[station]", or pip install ".[station]" in a checkout'
        )
