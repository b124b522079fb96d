"""Compressed video, through OpenCV's FFmpeg in a process of its own.

FFmpeg hides damage by repeating or guessing pictures, and tells of it only on standard error. From a
child process we can read that, and a decoder that crashes does not take the instrument with it.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

_COMPLAINT = re.compile(r"^(?:\[[^\]]* @ \w+\] *)+(.*)", re.MULTILINE)


class DecodeError(Exception):
    """What the decoder said."""


def decode(path: Path) -> Iterator[Any]:
    """First a dict that describes the video, then its frames as 8-bit RGB."""
    command = [sys.executable, "-P", __file__, str(path.resolve())]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENCV_FFMPEG")}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, env=environment
        ) as child,
    ):
        assert child.stdout is not None
        try:
            if line := child.stdout.readline():
                header = json.loads(line)
                yield header
                shape = header["height"], header["width"], 3
                size = shape[0] * shape[1] * 3
                while len(data := child.stdout.read(size)) == size:
                    yield np.frombuffer(data, np.uint8).reshape(shape)
            _check(child.wait(), log)
        finally:
            child.kill()


def _check(status: int, log: IO[bytes]) -> None:
    log.seek(0)
    text = log.read(100_000).decode(errors="replace").strip()
    if complaint := _COMPLAINT.search(text):
        raise DecodeError(complaint[1].strip())
    if status:
        raise DecodeError(text.splitlines()[-1] if text else f"the decoder stopped with status {status}")


def _serve(path: str) -> None:
    import cv2

    video = cv2.VideoCapture(path, cv2.CAP_FFMPEG)
    if not video.isOpened():
        sys.exit("it holds no video that OpenCV can decode")
    header = {
        "width": int(video.get(cv2.CAP_PROP_FRAME_WIDTH)),
        "height": int(video.get(cv2.CAP_PROP_FRAME_HEIGHT)),
        "rate_hz": (rate_hz := video.get(cv2.CAP_PROP_FPS)),
        "count": video.get(cv2.CAP_PROP_FRAME_COUNT),
        "pixel_format": int(video.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)),
    }
    out = sys.stdout.buffer
    out.write(json.dumps(header).encode() + b"\n")
    out.flush()
    index, last_ms = 0, 0.0
    while (frame := video.read()[1]) is not None:
        if frame.shape != (header["height"], header["width"], 3):
            sys.exit(f"frame {index} has another size")
        now_ms = video.get(cv2.CAP_PROP_POS_MSEC)
        # Containers round times to a millisecond, and give 0 for a frame without one.
        if last_ms and (now_ms - last_ms - 1) * rate_hz > 1750:
            sys.exit(f"frames are missing before frame {index}, or the frame rate varies")
        out.write(cv2.cvtColor(frame, cv2.COLOR_BGR2RGB).tobytes())
        index, last_ms = index + 1, now_ms


if __name__ == "__main__":
    _serve(sys.argv[1])
