"""From a spec such as `ca410:COM3` to the driver that it names."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from drivers.errors import InputError, suggestion
from drivers.interfaces import Panel
from drivers.rigfile.plugins import Plugin
from drivers.rigfile.schema import Section

SIMULATED = "simulated"

# Drivers are imported on use, since each needs a library that the others do not.
_DRIVERS = {
    "camera": {
        "genicam": "cameras.genicam:GenICamCamera",
        "pylon": "cameras.pylon:PylonCamera",
        "aravis": "cameras.aravis:AravisCamera",
        "opencv": "cameras.opencv:OpenCVCamera",
    },
    "display": {
        "window": "displays.window:WindowDisplay",
        "command": "displays.command:CommandDisplay",
        "browser": "displays.browser:BrowserDisplay",
        "prompt": "displays.prompt:PromptDisplay",
    },
    "meter": {
        "ca410": "meters.ca410:CA410",
        **dict.fromkeys(("ls100", "ls110"), "meters.ls100:LS100"),
        **dict.fromkeys(("cr100", "cr250", "cr300"), "meters.cr100:CR100"),
        **dict.fromkeys(("pr655", "pr670"), "meters.pr655:PR655"),
        **dict.fromkeys(("k10a", "k10"), "meters.k10:K10"),
        "spotread": "meters.spotread:Spotread",
        "manual": "meters.manual:ManualMeter",
    },
    "operator": {"console": "operators:ConsoleOperator"},
    "side_light": {"command": "displays.command:CommandSwitch"},
}


def is_simulated(section: Section) -> bool:
    return section.device.strip().lower() == SIMULATED


def opener(role: str, section: Section, folder: Path) -> Callable[[], Any]:
    """Check all that can be checked without the device, and return the function that opens it."""
    spec, settings = section.device.strip(), section.settings
    head, _, address = (part.strip() for part in spec.partition(":"))
    kind = head.lower().replace("-", "")
    if kind not in _DRIVERS[role]:
        if not _is_plugin(head, address, folder):
            raise InputError(
                f"the {role} {spec!r} is of no known kind, and is no module:Class that can be found; "
                f"{suggestion(kind, [*_DRIVERS[role], SIMULATED])}"
            )
        options = settings.pop("options", {})
        refuse_settings(role, spec, set(settings), f"put what your class needs under [{role}.options]")
        return partial(Plugin, role, f"{head}:{address}", folder, options)
    module, _, name = _DRIVERS[role][kind].partition(":")
    driver = getattr(import_module(f"drivers.{module}"), name)
    arguments = _arguments(role, kind, address, settings, folder)
    refuse_settings(role, kind, settings.keys() - _settings_of(driver))
    return partial(driver, *arguments, **settings)


def _settings_of(driver: type) -> set[str]:
    """Its own arguments, and those of its base class if it passes the rest on."""
    parameters = inspect.signature(driver).parameters
    named = {name for name, found in parameters.items() if found.kind is not found.VAR_KEYWORD}
    return named if len(named) == len(parameters) else named | _settings_of(driver.__mro__[1])


def refuse_settings(role: str, device: str, unused: set[str], advice: str = "remove it") -> None:
    if unused:
        raise InputError(f"{role}.{min(unused)} does not apply to the {role} {device}: {advice}")


def _is_plugin(module: str, name: str, folder: Path) -> bool:
    if not all(part.isidentifier() for part in (*module.split("."), name)):
        return False
    top = module.partition(".")[0]
    try:
        return (folder / f"{top}.py").is_file() or (folder / top).is_dir() or find_spec(top) is not None
    except (ValueError, OSError):
        return False


def _arguments(role: str, kind: str, address: str, settings: dict[str, Any], folder: Path) -> list[Any]:
    """The driver's positional arguments. What they use is taken out of `settings`."""
    if kind in ("prompt", "console") and address:
        raise InputError(f"the {role} {kind} takes nothing after its name: remove ':{address}'")
    match role, kind:
        case "camera", "genicam":
            producer, _, serial = (part.strip() for part in address.partition("#"))
            if "description_file" in settings:
                settings["description_file"] = folder / settings["description_file"]
            return [folder / Path(producer).expanduser() if producer else None, serial or None]
        case "camera", "pylon" | "aravis":
            return [address or None]
        case "camera", _:
            return [int(address) if re.fullmatch(r"\d{1,3}", address, re.ASCII) else address or 0]
        case "display", "window":
            if not re.fullmatch(r"\d{1,3}", address, re.ASCII):
                raise InputError(
                    "name the monitor by number, as in window:1: `photometer devices` lists them"
                )
            return [int(address), _panel(settings)]
        case "display", "command":
            return [address, _panel(settings), folder]
        case "display", "browser":
            return [address, _panel(settings)]
        case "display", _:
            return [_panel(settings)]
        case "side_light", _:
            return [address, folder]
        case "meter", "spotread":
            if "correction" in settings:
                settings["correction"] = folder / Path(settings["correction"]).expanduser()
            if Path(settings.get("program", "")).parent != Path():
                settings["program"] = str(folder / Path(settings["program"]).expanduser())
            return [address]
        case "meter", _:
            if not address and kind != "manual":
                raise InputError(f"name the meter's port, as in {kind}:COM3 or {kind}:/dev/ttyUSB0")
            return [address]
    return []


def _panel(settings: dict[str, Any]) -> Panel:
    keys = ("width_px", "height_px", "pitch_mm")
    if missing := [key for key in keys if key not in settings]:
        raise InputError(f"[display] needs the panel's {', '.join(missing)}")
    return Panel(*(settings.pop(key) for key in keys))
