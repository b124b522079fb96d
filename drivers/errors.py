"""The errors of all three packages. A message names the thing, the cause and the way out."""

from collections.abc import Iterable


class PhotometerError(Exception):
    """Anything that stops a result and that the user can act on.

    Examples:
        >>> from drivers import PhotometerError
        >>> from instrument import Viewing
        >>> try:
        ...     Viewing(ppd=0)
        ... except PhotometerError:
        ...     print("refused")
        refused
    """


class InputError(PhotometerError, ValueError):
    """A file, array or argument that cannot be used.

    Examples:
        >>> from drivers import InputError
        >>> from instrument import Viewing
        >>> try:
        ...     Viewing(ppd=0)
        ... except InputError:
        ...     print("refused")
        refused
    """


class NotRecordedError(InputError):
    """A replay asks for something that its recording lacks. An optional step catches it, and is skipped."""


class DeviceError(PhotometerError):
    """A camera, meter or display failed, or could not be reached.

    Examples:
        >>> from drivers import DeviceError
        >>> from drivers.simulated import Bench
        >>> bench = Bench()
        >>> bench.camera_plugged = False
        >>> try:
        ...     bench.rig.camera.grab(0.01)
        ... except DeviceError:
        ...     print("refused")
        refused
    """


class TooDarkError(DeviceError):
    """The light is below what the meter can read. A meter's `read` raises it.

    Examples:
        >>> from drivers import DeviceError, TooDarkError
        >>> isinstance(TooDarkError("under 0.005 cd/m²"), DeviceError)
        True
    """


class OverRangeError(DeviceError):
    """The light is above what the meter can read. A meter's `read` raises it.

    Examples:
        >>> from drivers import DeviceError, OverRangeError
        >>> isinstance(OverRangeError("over 10000 cd/m²"), DeviceError)
        True
    """


class NotZeroedError(DeviceError):
    """The meter needs its zero calibration. A meter's `read` raises it.

    Examples:
        >>> from drivers import DeviceError, NotZeroedError
        >>> isinstance(NotZeroedError("cap the meter and zero it"), DeviceError)
        True
    """


class UntrustedError(PhotometerError):
    """The devices answered, but a check shows that the result could be wrong.

    Args:
        check: The short name of the failed check, such as "focus".
        message: The cause and the way out.

    Examples:
        >>> from drivers import UntrustedError
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> from instrument import Photometer
        >>> bench = Bench(1)
        >>> photometer = Photometer(bench.rig, calibrate(bench.rig))
        >>> bench.remove_panel()
        >>> try:
        ...     photometer.measure()
        ... except UntrustedError as error:
        ...     print(error.check)
        panel
    """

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
