import numpy as np
import pytest

from drivers import DeviceError
from drivers.cameras.pixel_formats import best_format, decode, pixel_format
from tests.drivers.cameras.producers import bit_stream


def random_counts(bits, shape=(5, 12)):
    counts = np.random.default_rng(bits).integers(0, 1 << bits, shape)
    counts.flat[:2] = 0, (1 << bits) - 1
    return counts


def stored(row, name, bits):
    if name.endswith("p"):
        return bit_stream(row, bits)
    if name.endswith("Packed"):
        scale = 1 << (bits - 8)
        pairs = zip(row[::2], row[1::2], strict=True)
        return bytes(n for a, b in pairs for n in (a // scale, a % scale + 16 * (b % scale), b // scale))
    return row.astype("u1" if bits == 8 else "<u2").tobytes()


@pytest.mark.parametrize("padding", [0, 7])
@pytest.mark.parametrize("family", ["Mono", "BayerGB"])
@pytest.mark.parametrize("depth", ["8", "10", "12", "14", "16", "10p", "12p", "14p", "10Packed", "12Packed"])
def test_every_depth_and_packing_is_exact(family, depth, padding):
    bits = int(depth.rstrip("pPacked"))
    counts = random_counts(bits)
    data = b"".join(stored(row, depth, bits) + b"\xff" * padding for row in counts)
    pixels = decode(data, pixel_format(family + depth), 12, 5, padding_bytes=padding)
    assert np.array_equal(pixels, counts)
    assert pixels.dtype == (np.uint8 if bits == 8 else np.uint16)


@pytest.mark.parametrize("name", ["Mono10p", "Mono12p", "Mono12Packed"])
def test_agrees_with_harvesters_where_that_is_known_to_be_right(name):
    pfnc = pytest.importorskip("harvesters.util.pfnc")
    form = pixel_format(name)
    data = np.random.default_rng(0).integers(0, 256, 2 * form.stored_bits, np.uint8)
    assert np.array_equal(
        decode(data.tobytes(), form, 16, 1)[0], pfnc.Dictionary.get_proxy(name).expand(data)
    )


@pytest.mark.parametrize(
    ("name", "order"),
    [("RGB8", [0, 1, 2]), ("BGR8", [2, 1, 0]), ("BGRa8", [2, 1, 0, 0]), ("RGB12Packed", [0, 1, 2])],
)
def test_colours_come_in_rgb_order(name, order):
    form = pixel_format(name)
    counts = random_counts(form.bits, (3, 4, 3))
    assert np.array_equal(decode(stored(counts[..., order], "", form.bits), form, 4, 3), counts)


def test_big_endian():
    assert decode(b"\x0f\x01", pixel_format("Mono12"), 1, 1, big_endian=True).item() == 0x0F01


def test_mosaic_names():
    layouts = [pixel_format(f"Bayer{start}8").layout for start in ("RG", "GR", "GB", "BG")]
    assert layouts == ["rggb", "grbg", "gbrg", "bggr"]


def test_pixels_do_not_share_the_buffer():
    buffer = bytearray(b"\1\2")
    pixels = decode(memoryview(buffer), pixel_format("Mono8"), 2, 1)
    buffer[0] = 9
    assert pixels.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("name", "width", "message"), [("Mono16", 8, "cannot hold"), ("Mono12p", 3, "inside")]
)
def test_buffer_that_cannot_be_read_for_certain(name, width, message):
    with pytest.raises(DeviceError, match=message):
        decode(bytes(30), pixel_format(name), width, 2)


@pytest.mark.parametrize(
    ("offered", "best"),
    [
        ("Mono8 Mono12p Mono12 Mono16", "Mono12"),
        ("Mono8 Mono12Packed", "Mono12Packed"),
        ("Mono8 RGB8 BayerRG8 BayerRG10", "BayerRG10"),
        ("YUV422Packed Mono8Signed RGB8Planar Mono4p", None),
    ],
)
def test_choice_of_format(offered, best):
    assert best_format(offered.split()) == best
