"""Draws fixtures/photos, the manual's sample: python -m tests.instrument.offline.photos.sample"""

from tests.instrument.offline.photos.scene import Scene, spot, write_photos
from tests.paths import FIXTURES

# A phone held sideways, so that small files still resolve it. It has one dark spot.
SCENE = Scene(
    panel_mm=(136, 68), flaw=spot(-0.08, 45, 30, 2), size_px=(448, 280), distance_mm=350, bezel_mm=6
)

if __name__ == "__main__":
    write_photos(FIXTURES / "photos", SCENE)
