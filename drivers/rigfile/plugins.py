"""A user's own class as a device. Whatever it raises or returns, a fault comes out as a DeviceError."""

import hashlib
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, InputError, PhotometerError, suggestion
from drivers.interfaces import CameraInfo, Frame, Panel, Reading, Setup, can_switch, shows_full_fields_only

Kind = TypeVar("Kind")

_MEMBERS = {
    "camera": ("info", "grab"),
    "display": ("panel", "show"),
    "meter": ("name", "read"),
    "operator": ("prepare",),
    "side_light": ("switch",),
}


def _import(name: str, folder: Path) -> ModuleType:
    """The folder is searched first, also for what the module itself imports."""
    beside = (folder / f"{name}.py").absolute()
    sys.path.insert(0, str(beside.parent))
    try:
        invalidate_caches()
        if not beside.is_file():
            return import_module(name)
        # Named after its path, so that it can neither hide nor be hidden by another module of that name.
        unique = f"{name}_{hashlib.sha256(bytes(beside)).hexdigest()[:12]}"
        if unique not in sys.modules:
            spec = spec_from_file_location(unique, beside)
            assert spec and spec.loader
            module = sys.modules[unique] = module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[unique]
                raise
        return sys.modules[unique]
    finally:
        sys.path.remove(str(beside.parent))


class Plugin:
    """Has the members of every role, and passes on those of its own."""

    def __init__(self, role: str, spec: str, folder: Path, options: dict[str, Any]) -> None:
        self._label = f"the {role} {spec}"
        module_name, _, class_name = spec.partition(":")
        with self._blamed("to load"):
            module = _import(module_name, folder)
        if not hasattr(module, class_name):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise InputError(f"{self._label}: there is no {class_name}; {suggestion(class_name, classes)}")
        with self._blamed("to open"):
            self._device = getattr(module, class_name)(**options)
        if missing := [member for member in _MEMBERS[role] if member not in dir(self._device)]:
            self.close()
            raise InputError(f"{self._label} has no {' and no '.join(missing)}: see docs/devices.md")
        with self._blamed("to open"):
            # An optional ability is there only if the user's class has it.
            if can_switch(self._device):
                self.switch = self._switch
            self.full_fields_only = shows_full_fields_only(self._device)

    @contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except PhotometerError:
            raise
        except (Exception, SystemExit) as error:
            raise DeviceError(f"{self._label} failed {what}: {type(error).__name__}: {error}") from error

    @property
    def info(self) -> CameraInfo:
        with self._blamed("in info"):
            return _expected(self._device.info, CameraInfo)

    def grab(self, exposure_s: float) -> Frame:
        with self._blamed("in grab"):
            frame, info = _expected(self._device.grab(exposure_s), Frame), self.info
            # A copy, as a vendor's library may fill the same buffer again.
            pixels = np.array(frame.pixels)
            shape = (info.height, info.width, *([3] if info.layout == "rgb" else []))
            if pixels.shape != shape or pixels.dtype.kind not in "uif":
                raise ValueError(f"the frame is {pixels.dtype} {pixels.shape}, but info says {shape}")
            if not (np.isfinite(pixels).all() and 0 < frame.exposure_s < math.inf):
                raise ValueError("the frame's pixels must be finite, and its exposure above zero")
            return Frame(pixels, float(frame.exposure_s))

    @property
    def panel(self) -> Panel:
        with self._blamed("in panel"):
            return _expected(self._device.panel, Panel)

    def show(self, image: NDArray[Any]) -> None:
        with self._blamed("in show"):
            self._device.show(image)

    def _switch(self, on: bool) -> None:
        with self._blamed("in switch"):
            self._device.switch(on)

    @property
    def name(self) -> str:
        with self._blamed("in name"):
            return str(self._device.name)

    def read(self) -> Reading:
        with self._blamed("in read"):
            given = _expected(self._device.read(), Reading)
            xy = None if given.xy is None else (float(given.xy[0]), float(given.xy[1]))
            if not all(map(math.isfinite, (given.luminance, *(xy or ())))):
                raise ValueError(f"it gave {given}")
            return Reading(float(given.luminance), xy, tuple(map(str, given.warnings)))

    def prepare(self, setup: Setup) -> None:
        with self._blamed("in prepare"):
            self._device.prepare(setup)

    def close(self) -> None:
        if hasattr(self._device, "close"):
            with self._blamed("in close"):
                self._device.close()


def _expected(value: object, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise TypeError(f"it gave {type(value).__name__}, not drivers.{kind.__name__}")
    return value
