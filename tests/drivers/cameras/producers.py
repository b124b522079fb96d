"""The two real GenTL producers, and what it takes to make them behave like cameras.

Neither has an exposure time or more than 8 bits. So features are added to their device description, which the
real GenApi then serves, and each buffer that they really deliver is given other contents on its way up.
"""

import re
from pathlib import Path

import numpy as np
import pytest

from drivers.cameras.gentl import GenTLStream
from tests.drivers.tools import installed
from tests.wine import UNDER_WINE

MONO, COLOUR = "SN_InterfaceA_0", "SN_InterfaceA_1"
CODES = {"Mono8": 0x01080001, "Mono12": 0x01100005, "Mono12p": 0x010C0047, "BayerRG12": 0x01100011}


def viky():
    """Free-running, with no trigger."""
    path = Path(pytest.importorskip("genicam").__file__).with_name("viky.cti")
    if not path.exists():
        pytest.skip("this genicam wheel has no viky.cti")
    return path


def tlsimu():
    """Has a software trigger, and takes half a second to stop."""
    pytest.importorskip("genicam")
    return installed(f"{'tlsimu-wine' if UNDER_WINE else 'tlsimu'}/genicam/TLSimu.cti")


def number(name, value, low, high, kind="Float", more=""):
    return f'<{kind} Name="{name}"><Value>{value}</Value><Min>{low}</Min><Max>{high}</Max>{more}</{kind}>'


def choice(name, *entries, more=""):
    """It starts at the first entry."""
    listed = "".join(f'<EnumEntry Name="{e}"><Value>{n}</Value></EnumEntry>' for n, e in enumerate(entries))
    return f'<Enumeration Name="{name}">{more}{listed}<Value>0</Value></Enumeration>'


EXPOSURE = number("ExposureTime", 10000, 20, 10_000_000, more="<Unit>us</Unit>")


def described(producer, folder, *nodes):
    """The path of the producer's own device description, with these nodes added."""
    stream = GenTLStream([producer], None, None)
    try:
        port = stream._acquirer.remote_device.port
        address, size = re.search(r";(\w+);(\w+)", port.url_info_list[0].url).groups()
        own = port.read(int(address, 16), int(size, 16))[1]
    finally:
        stream.close()
    path = folder / "description.xml"
    end = "</RegisterDescription>"
    path.write_text(own.partition(b"\0")[0].decode().replace(end, "".join(nodes) + end))
    return path


class _Refilled:
    def __init__(self, real, fields):
        self.__dict__.update(fields, parent=self, _real=real)

    def __getattr__(self, name):
        return getattr(self._real, name)

    def queue_buffer(self, _):
        self._real.parent.queue_buffer(self._real)


def refill_buffers(monkeypatch, fields_for):
    """`fields_for(acquirer, buffer)` gives the fields to replace, or None to lose the frame."""
    from harvesters.core import ImageAcquirer

    fetch = getattr(ImageAcquirer.try_fetch, "real", ImageAcquirer.try_fetch)

    def try_fetch(self, **options):
        if (buffer := fetch(self, **options)) is None:
            return None
        if (fields := fields_for(self, buffer)) is None:
            buffer.parent.queue_buffer(buffer)
            return None
        return _Refilled(buffer, fields)

    try_fetch.real = fetch
    monkeypatch.setattr(ImageAcquirer, "try_fetch", try_fetch)


def holding(pixels, name="Mono12", data=None, **fields):
    """The fields of a buffer that holds these pixels."""
    data = np.asarray(pixels, "<u2").tobytes() if data is None else data
    height, width = pixels.shape
    layout = {"width": width, "height": height, "delivered_image_height": height, "pixel_format": CODES[name]}
    return {"raw_buffer": data, "size_filled": len(data), **layout, **fields}


def bit_stream(values, bits):
    """The "p" packing, straight from its definition."""
    whole = sum(int(value) << (bits * index) for index, value in enumerate(values))
    return whole.to_bytes(len(values) * bits // 8, "little")
