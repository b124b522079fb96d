"""Resident memory over 1,000 frames from each real GenTL producer.

PHOTOMETER_TEST_TOOLS=FOLDER python -m tests.benchmarks.camera_memory
"""

import psutil

from drivers.cameras.genicam import GenICamCamera
from tests.drivers.cameras.producers import tlsimu, viky


def growth_mb(camera, frames):
    for _ in range(20):
        camera.grab(0)
    before = psutil.Process().memory_info().rss
    for _ in range(frames):
        camera.grab(0)
    return (psutil.Process().memory_info().rss - before) / 1e6


def main():
    for producer, features in ((tlsimu(), {}), (viky(), {"AcquisitionFrameRate": 200})):
        camera = GenICamCamera(producer, width=800, height=600, features=features)
        print(f"{producer.name}: {growth_mb(camera, 1000):+.2f} MB over 1,000 frames of 0.48 MB")
        camera.close()


if __name__ == "__main__":
    main()
