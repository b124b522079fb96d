"""The errors of all three packages. A message names the thing, the cause and the way out."""

from collections.abc import Iterable


class PhotometerError(Exception):
    """Anything that stops a result and that the user can act on."""


class InputError(PhotometerError, ValueError):
    """A file, array or argument that cannot be used."""


class DeviceError(PhotometerError):
    """A camera, meter or display failed, or could not be reached."""


class TooDarkError(DeviceError):
    """The light is below what the meter can read."""


class OverRangeError(DeviceError):
    """The light is above what the meter can read."""


class NotZeroedError(DeviceError):
    """The meter needs its zero calibration."""


class UntrustedError(PhotometerError):
    """The devices answered, but a check shows that the result could be wrong."""

    def __init__(self, check: str, message: str) -> None:
        super().__init__(check, message)
        self.check = check
        """Short name of the failed check, such as "focus"."""
        self.message = message

    def __str__(self) -> str:
        return self.message


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name: the nearest known one, or all of them."""
    from difflib import get_close_matches

    names = list(known)
    nearest = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
