"""The installed release, as written into reports and records."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def software_version() -> str:
    try:
        return version("spatial-photometer")
    except PackageNotFoundError:
        return "not installed"
