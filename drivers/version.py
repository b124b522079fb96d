"""The installed release, and the versions of stored formats that it reads."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version

from drivers.errors import InputError


@cache
def software_version() -> str:
    try:
        return version("spatial-photometer")
    except PackageNotFoundError:
        return "not installed"


def require_readable(name: object, kind: str, found: object, newest: float) -> None:
    """Refuse a file that a later release wrote. A version that is no number is for its reader to refuse."""
    if isinstance(found, int | float) and found > newest:
        raise InputError(
            f"{name} is a version {found} {kind}, and version {found} is newer than {newest}, the last that "
            "this release reads: update spatial-photometer (pip install --upgrade)"
        )
