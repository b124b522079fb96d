import cv2
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.video.reading import is_sequence, open_videos

FRAMES = np.random.default_rng(0).integers(0, 256, (12, 32, 48, 3), np.uint8)


def write_video(path, frames, rate_hz=30):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"FFV1"), rate_hz, frames[0].shape[1::-1])
    for frame in frames:
        writer.write(np.ascontiguousarray(frame[..., ::-1]))
    writer.release()
    return path


def write_y4m(path, tags="W4 H4 F25:1 Ip C420jpeg", frame=bytes(range(24)), count=2):
    path.write_bytes(f"YUV4MPEG2 {tags}\n".encode() + (b"FRAME\n" + frame) * count)
    return path


def write_images(folder, numbers):
    folder.mkdir()
    for number in numbers:
        np.save(folder / f"frame{number}.npy", np.full((8, 8), number))
    return folder


def opened(test, reference=None, **options):
    return open_videos(test, reference or test, read_still=np.load, **options)


def test_a_lossless_video_comes_back_as_it_was(tmp_path):
    pair = opened(write_video(tmp_path / "a.mkv", FRAMES).rename(tmp_path / "prüfung 100%d.MKV"))
    assert (pair.signal, pair.frame_rate_hz, pair.scan, pair.count) == ("rgb", 30, "progressive", 12)
    np.testing.assert_array_equal(list(pair.test), FRAMES)
    assert not pair.warnings


@pytest.mark.parametrize(("suffix", "cut"), [(".mkv", True), (".avi", True), (".mkv", False)])
def test_a_damaged_video_is_an_error_and_not_a_shorter_one(tmp_path, suffix, cut):
    path = write_video(tmp_path / f"a{suffix}", FRAMES)
    data = path.read_bytes()
    middle = len(data) // 2
    path.write_bytes(data[:middle] if cut else data[:middle] + bytes(9000) + data[middle + 9000 :])
    with pytest.raises(InputError, match=r"a\.... is truncated or damaged"):
        list(opened(path).test)


def test_a_playlist_or_other_text_never_reaches_the_decoder(tmp_path):
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile other.mkv\n")
    with pytest.raises(InputError, match="not a video"):
        opened(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("scan", "name", "cb"), [("p", "progressive", [16, 16, 18, 18]), ("b", "bottom-first", [16, 18, 16, 18])]
)
def test_y4m_chroma_goes_to_the_lines_that_own_it(tmp_path, scan, name, cb):
    pair = opened(write_y4m(tmp_path / "a.y4m", f"W4 H4 F30000:1001 I{scan} A1:1 C420mpeg2"))
    assert (pair.signal, pair.scan, pair.count) == ("ycbcr601", name, 2)
    assert pair.frame_rate_hz == pytest.approx(29.97, abs=1e-3)
    frame, _ = pair.test
    assert frame[..., 0].ravel().tolist() == list(range(16))
    assert frame[:, 0, 1].tolist() == cb
    assert frame[0, :, 2].tolist() == [20, 20, 21, 21]


@pytest.mark.parametrize(
    ("tags", "samples", "expected"),
    [
        ("C444p10", np.array([941, 512, 64], "<u2"), [235.25, 128, 16]),
        ("C444 XCOLORRANGE=FULL", np.uint8([255, 128, 0]), [235, 128, 15.56]),
        ("Cmono", np.uint8([50]), [50, 128, 128]),
    ],
)
def test_y4m_depths_and_ranges_come_on_one_scale(tmp_path, tags, samples, expected):
    pair = opened(write_y4m(tmp_path / "a.y4m", f"W1 H1 F50:1 {tags}", samples.tobytes()))
    assert next(pair.test)[0, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ("W6 H4 F25:1", "differ in size"),
        ("W4 H4 F30:1", "differ in frame rate"),
        ("W4 H4 F25:1 It", "differ in scan"),
        ("W4 H4", "--frame-rate-hz"),
        ("W99999 H99999 F25:1", "too large"),
        ("W4 F25:1", "header"),
        ("W4 H4 F25:1 C444alpha", "colour layout"),
        ("W4 H4 F25:1 Im", "interlacing"),
        ("W4 H4 F25:1 C422", "frame 1 has no marker"),
    ],
)
def test_a_y4m_that_does_not_fit_is_refused(tmp_path, tags, message):
    with pytest.raises(InputError, match=message):
        list(opened(write_y4m(tmp_path / "a.y4m", tags), write_y4m(tmp_path / "b.y4m")).test)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(st.integers(10, 93), st.binary(max_size=3), st.integers(0, 40))
def test_a_spoiled_y4m_gives_frames_or_a_clear_error(tmp_path, at, junk, lost):
    path = write_y4m(tmp_path / "a.y4m")
    data = path.read_bytes()
    path.write_bytes(data[:at] + junk + data[at + lost :])
    try:
        assert all(frame.ndim == 3 and np.isfinite(frame).all() for frame in opened(path).test)
    except InputError as error:
        assert "a.y4m" in str(error)


def test_images_come_in_counting_order_from_a_folder_or_a_pattern(tmp_path):
    folder = write_images(tmp_path / "take [1]", range(8, 12))
    (folder / "._frame9.npy").write_bytes(b"resource fork")
    pair = opened(folder, folder / "frame*.npy", frame_rate_hz=60)
    assert [f[0, 0] for f in pair.test] == [f[0, 0] for f in pair.reference] == [8, 9, 10, 11]
    assert (pair.signal, pair.warnings) == (None, ())
    assert [is_sequence(folder / name) for name in ("", "f*.npy", "a.MP4", "frame8.npy")] == [1, 1, 1, 0]


def test_images_that_are_not_one_sequence_are_named(tmp_path):
    whole, gapped = write_images(tmp_path / "a", range(4)), write_images(tmp_path / "b", [0, 1, 3])
    assert "frames missing" in opened(gapped, frame_rate_hz=60).warnings[0]
    for other, message in (
        (gapped, "differ in length"),
        (whole / "*.png", "matches no image"),
        (whole / "frame0.npy", "needs another sequence"),
        (write_y4m(tmp_path / "a.y4m"), "save both in one form"),
    ):
        with pytest.raises(InputError, match=message):
            opened(whole, other, frame_rate_hz=60)
    np.save(whole / "frame4.npy", np.ones((9, 9)))
    with pytest.raises(InputError, match=r"frame4\.npy differs in size"):
        list(opened(whole, frame_rate_hz=60).test)
    np.save(whole / "dark.npy", np.ones((8, 8)))
    with pytest.raises(InputError, match=r"dark\.npy"):
        opened(whole, frame_rate_hz=60)
