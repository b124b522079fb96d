"""Opening the devices of a rig: all of them or none."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import DeviceError, InputError, PhotometerError
from drivers.interfaces import Reading, Rig, Setup
from drivers.recording.record import check_unused, recorded
from drivers.recording.replay import replayed
from drivers.rigfile.schema import RigFile, Section, Simulated, read_rig_file
from drivers.rigfile.specs import SIMULATED, is_simulated, opener, refuse_settings

_ROLES = ("camera", "display", "meter", "operator", "side_light")


def open_rig(path: str | os.PathLike[str], record: str | os.PathLike[str] | None = None) -> Rig:
    """Open the devices of a rig.

    Args:
        path: A TOML rig file, or the folder of a recording to replay.
        record: A folder in which to keep all that the devices do.

    Returns:
        The open rig. Close it, or use it in a `with` block.

    Raises:
        InputError: The file cannot be used.
        DeviceError: A device cannot be opened. None is left open.

    Examples:
        >>> from pathlib import Path
        >>> from drivers import open_rig
        >>> _ = Path("rig.toml").write_text("[simulated]\\nseed = 0")
        >>> with open_rig("rig.toml") as rig:
        ...     rig.display.panel.width_px
        320
    """
    if record is not None:
        check_unused(Path(record))
    rig = replayed(Path(path)) if Path(path).is_dir() else _open_file(Path(path))
    if record is None:
        return rig
    with ExitStack() as undo:
        undo.callback(_close_quietly, rig)
        recording = recorded(rig, Path(record))
        undo.pop_all()
    return recording


@contextmanager
def single_device(role: str, spec: str | None, rig_file: Path | None) -> Iterator[Any]:
    """One device alone, for bringing it up: by its spec, or as a rig file has it."""
    if (spec is None) == (rig_file is None):
        raise InputError(f"give either --{role} SPEC or --rig FILE; `photometer devices` lists the specs")
    description = read_rig_file(rig_file) if rig_file else RigFile.model_validate({role: spec})
    folder = rig_file.parent if rig_file else Path()
    bench = cache(partial(_lit_bench, description, Setup.METER if role == "meter" else Setup.PANEL))
    if not (open_it := _opener(role, description, folder, bench)):
        raise InputError(f"{rig_file} names no {role}: add a [{role}] section")
    device = open_it()
    try:
        yield device
    finally:
        _close_quietly(device)


def _bench(description: RigFile) -> Rig:
    from drivers.rigfile.simulation import simulated_rig

    return simulated_rig(description.simulated or Simulated())


def _lit_bench(description: RigFile, setup: Setup) -> Rig:
    rig = _bench(description)
    assert rig.operator
    rig.operator.prepare(setup)
    rig.display.show(np.ones((rig.display.panel.height_px, rig.display.panel.width_px, 3), np.float32))
    return rig


def _opener(
    role: str, description: RigFile, folder: Path, bench: Callable[[], Rig]
) -> Callable[[], Any] | None:
    section: Section | None = getattr(description, role)
    if section is None and description.simulated is not None and role != "side_light":
        section = Section(device=SIMULATED)
    if section is None and role == "operator":
        section = Section(device="console")
    if section is None:
        return None
    if is_simulated(section):
        refuse_settings(role, SIMULATED, set(section.settings))
        return partial(getattr, bench(), role)
    return opener(role, section, folder.absolute())


def _open_file(path: Path) -> Rig:
    description = read_rig_file(path)
    bench = cache(partial(_bench, description))
    try:
        camera, display, meter, operator, lamp = (
            _opener(role, description, path.parent, bench) for role in _ROLES
        )
        if camera is None or display is None:
            raise InputError(f"it names no {'display' if camera else 'camera'}, which every rig needs")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    with ExitStack() as undo:
        open_camera = camera()
        undo.callback(_close_quietly, open_camera)
        if not open_camera.info.exposure_range_s[1] > 0:
            raise DeviceError(
                f"the camera {open_camera.info.model} has no exposure time that can be set, so it cannot "
                "measure light: use another or, if it has only ExposureTimeRaw, set raw_exposure_unit_s"
            )
        open_display = display()
        undo.callback(_close_quietly, open_display)
        rig = Rig(
            open_camera,
            open_display,
            _OnFirstUse(meter) if meter else None,
            _OnFirstUse(operator) if operator else None,
            description.flicker_hz,
            lamp() if lamp else None,
            description.camera_distance_mm,
        )
        undo.pop_all()
    return rig


def _close_quietly(device: Any) -> None:
    # A failure here must not hide the result, or the fault that came first.
    with suppress(PhotometerError):
        if hasattr(device, "close"):
            device.close()


class _OnFirstUse:
    """A meter or an operator that is not opened until needed, so that a station runs without it."""

    def __init__(self, open_it: Callable[[], Any]) -> None:
        self._open = open_it
        self._device: Any = None

    def _opened(self) -> Any:
        if self._device is None:
            self._device = self._open()
        return self._device

    @property
    def name(self) -> str:
        name: str = self._opened().name
        return name

    def read(self) -> Reading:
        reading: Reading = self._opened().read()
        return reading

    def prepare(self, setup: Setup) -> None:
        self._opened().prepare(setup)

    def close(self) -> None:
        device, self._device = self._device, None
        if hasattr(device, "close"):
            device.close()
