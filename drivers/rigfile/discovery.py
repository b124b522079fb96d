"""What is connected, as the specs that a rig file would name. Nothing is opened or sent a command."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from drivers.cameras import aravis, pylon
from drivers.cameras.gentl import GET_A_PRODUCER, cameras_of, producers_on_path
from drivers.displays.window import monitor_sizes
from drivers.errors import DeviceError

_CA410_USB_ID = (0x132B, 0x210D)
_VIDEO_DEVICES = Path("/sys/class/video4linux")
_OPENCV_PACKAGES = ("opencv-python", "opencv-contrib-python", "opencv-contrib-python-headless")


@dataclass(frozen=True)
class Found:
    spec: str
    description: str


@dataclass(frozen=True)
class Findings:
    specs: tuple[str, ...]
    """The forms that a spec can take."""
    found: list[Found] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)


def discover() -> dict[str, Findings]:
    return {"cameras": _cameras(), "meters": _meters(), "displays": _displays()}


def _cameras() -> Findings:
    industrial = ("genicam:PRODUCER.cti#SERIAL", "pylon:SERIAL", "aravis:SERIAL")
    findings = Findings((*industrial, "opencv:NUMBER", "simulated", "module:Class"))
    if not (producers := producers_on_path()):
        findings.missing.append(f"a GenTL producer, for GenICam cameras: {GET_A_PRODUCER}")
    for producer in producers:
        try:
            cameras = cameras_of(producer)
        except DeviceError as error:
            findings.missing.append(str(error))
            continue
        findings.found.extend(Found(f"genicam:{producer}#{c.serial}", c.model) for c in cameras)
        if not cameras:
            findings.missing.append(f"a camera on {producer}: check its cable and power")
    for kind, list_cameras in (("pylon", pylon.cameras), ("aravis", aravis.cameras)):
        try:
            findings.found.extend(Found(f"{kind}:{c.serial}", c.model) for c in list_cameras())
        except DeviceError as error:
            findings.missing.append(str(error))
    findings.missing.extend(_opencv_clashes())
    for name in sorted(_VIDEO_DEVICES.glob("video*/name")):
        number = name.parent.name.removeprefix("video")
        findings.found.append(Found(f"opencv:{number}", name.read_text(errors="replace").strip()))
    if sys.platform == "win32":
        findings.missing.append(
            "a list of webcams, which OpenCV cannot give here: try opencv:0, then opencv:1"
        )
    return findings


def _opencv_clashes() -> list[str]:
    """All of OpenCV's packages write the one folder cv2, and pip does not notice."""
    clashes = []
    for package in _OPENCV_PACKAGES:
        with suppress(PackageNotFoundError):
            own, ours = version(package), version("opencv-python-headless")
            clashes.append(
                f"a single OpenCV: {package} {own} and opencv-python-headless {ours} overwrite each other. "
                "To keep yours, if it is 4.10 or newer: pip uninstall opencv-python-headless, then "
                f"pip install --force-reinstall --no-deps {package}=={own}"
            )
    return clashes


def _meters() -> Findings:
    from serial.tools import list_ports  # loads system libraries that nothing else needs

    kinds = (f"{kind}:PORT" for kind in ("ca410", "ls100", "cr100", "pr655", "k10a"))
    findings = Findings((*kinds, "spotread", "manual", "simulated", "module:Class"))
    for port in sorted(list_ports.comports()):
        kind = "ca410" if (port.vid, port.pid) == _CA410_USB_ID else "KIND"
        findings.found.append(Found(f"{kind}:{port.device}", f"serial port, {port.description}"))
        if os.name == "posix" and not os.access(port.device, os.R_OK | os.W_OK):
            findings.missing.append(f"permission to use {port.device}: join its group, often dialout")
    if not findings.found:
        findings.missing.append("a serial port: plug the meter in, and install its maker's USB driver")
    return findings


def _displays() -> Findings:
    driven = ("window:MONITOR", "command:PROGRAM {file}", "browser:PORT")
    findings = Findings((*driven, "prompt", "simulated", "module:Class"))
    try:
        sizes = monitor_sizes()
    except DeviceError as error:
        findings.missing.append(str(error))
    else:
        findings.found.extend(Found(f"window:{n}", f"{w} x {h}") for n, (w, h) in enumerate(sizes))
    return findings
