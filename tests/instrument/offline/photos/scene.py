"""Hand-held photos of a screen in a room, by tracing rays. It shares no maths with the product.

`write_photos(folder)` writes five small DNG files of a 344 x 194 mm screen in under a second.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tests.drivers.files.images.dng import write_dng

BLACK, WHITE = 512, 16383


@dataclass(frozen=True)
class Scene:
    """Lengths on the screen are in mm from its top left corner. The screen's light is 1."""

    panel_mm: tuple = (344, 194)
    flaw: object = None
    """A function of x and y that multiplies the screen's light."""
    size_px: tuple = (720, 480)
    distance_mm: float = 700
    fill: float = 0.7
    """The screen's share of the picture's width."""
    move: float = 0.06
    """How far the aim wanders, as a share of the picture."""
    tilt_deg: float = 6
    distortion: float = 0.04
    """Of the division model, at the picture's corners."""
    vignetting: float = 0.4
    """The share that is lost in the corners."""
    viewing_falloff: float = 0.5
    """The screen's light falls as the cosine of the angle of view, to this power."""
    dust: int = 8
    moire: float = 0.02
    blur_px: float = 0.7
    electrons: float = 300_000
    """At full scale. One pixel of a small picture stands for many of a camera's."""
    bezel: float = 0.02
    bezel_mm: float = 12
    wall: float = 0.4
    level: float = 1.0
    exposure: float = 0.45
    """Of full scale, for a level of 1."""
    auto_exposure: float = 0.25
    bands: float = 0.0
    roll_deg: float = 0.0
    orientation: int = 1
    stated_exposure: bool = True
    offset: float = 0.0
    """Counts above the black level that the file states."""


def spot(contrast, x_mm=120, y_mm=80, sigma_mm=3):
    return lambda x, y: 1 + contrast * np.exp(-((x - x_mm) ** 2 + (y - y_mm) ** 2) / (2 * sigma_mm**2))


def true_luminance(scene, pitch_mm=0.4):
    """The screen alone, and the size of its pixels."""
    x, y = ((np.arange(round(mm / pitch_mm)) + 0.5) * pitch_mm for mm in scene.panel_mm)
    return np.ones((len(y), len(x))) * (scene.flaw(x, y[:, None]) if scene.flaw else 1), pitch_mm


def random_scene(seed, **fixed):
    uniform = np.random.default_rng([seed, 1]).uniform
    scene = Scene(
        distance_mm=uniform(450, 1000),
        fill=uniform(0.6, 0.72),
        move=uniform(0.04, 0.08),
        tilt_deg=uniform(2, 10),
        distortion=uniform(-0.04, 0.08),
        vignetting=uniform(0.15, 0.6),
        viewing_falloff=uniform(0, 1.5),
        dust=int(uniform(4, 16)),
        moire=uniform(0.005, 0.03),
        blur_px=uniform(0.6, 1.2),
        # At 1.5 megapixels: from a phone's 12 of 6,000 electrons to a large sensor's 24 of 25,000.
        electrons=50_000 * 8 ** uniform(0, 1),
        wall=uniform(0, 1.3),
        bezel_mm=uniform(6, 20),
    )
    return replace(scene, **fixed)


def write_photos(folder, scene=None, *, count=5, seed=0, first=0):
    """Photos `first` and onwards. One seed is one camera, with its dust."""
    folder.mkdir(parents=True, exist_ok=True)
    scene, paths = scene or Scene(), []
    for index in range(first, first + count):
        counts, exposure = photograph(scene, seed, index)
        exposure_s = exposure / 20 if scene.stated_exposure else None
        options = {"black": BLACK, "white": WHITE, "orientation": scene.orientation, "exposure_s": exposure_s}
        paths.append(write_dng(folder / f"IMG_{index:04}.dng", counts, **options))
    return paths


def photograph(scene, seed, index):
    """Counts behind RGGB filters, and the exposure."""
    camera, hand = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 3, index])
    width, height = scene.size_px
    corner = np.hypot(width, height) / 2
    axis = camera.normal(0, 0.005 * corner, 2)
    u = (np.arange(width, dtype=np.float32) - np.float32(width / 2 + axis[0]))[None]
    v = (np.arange(height, dtype=np.float32) - np.float32(height / 2 + axis[1]))[:, None]
    r2 = (u * u + v * v) / np.float32(corner**2)
    light = ndimage.gaussian_filter(_room(scene, hand, index, u, v, r2), scene.blur_px)
    light /= (1 + np.float32((1 - scene.vignetting) ** -0.5 - 1) * r2) ** 2
    for _ in range(scene.dust):
        x, y = camera.uniform(0.1, 0.9, 2) * scene.size_px
        radius, depth = camera.uniform(0.004, 0.014) * width, camera.uniform(0.02, 0.12)
        box = np.s_[int(y - 2 * radius) : int(y + 2 * radius), int(x - 2 * radius) : int(x + 2 * radius)]
        rows, columns = np.ogrid[box]
        light[box] *= 1 - depth * np.exp(-((np.hypot(columns - x, rows - y) / radius) ** 4))
    light *= 1 + scene.bands * np.sin(v / height * 60 + hand.uniform(0, 7))
    light *= 1 + min(0.005, (0.75 / scene.electrons) ** 0.5) * camera.standard_normal(light.shape, np.float32)
    light[::2, ::2] *= 0.5
    light[1::2, 1::2] *= 0.65
    exposure = scene.exposure * np.exp(hand.uniform(-1, 1) * scene.auto_exposure)
    light *= np.float32(exposure * scene.electrons)
    light += np.sqrt(light + 9) * hand.standard_normal(light.shape, np.float32)
    counts = light * ((WHITE - BLACK) / scene.electrons) + (BLACK + scene.offset + 0.5)
    counts[camera.integers(height, size=10), camera.integers(width, size=10)] += 3000
    return counts.clip(0, WHITE).astype(np.uint16), exposure


def _room(scene, hand, index, u, v, r2):
    (width_mm, height_mm), (width, height) = scene.panel_mm, scene.size_px
    focal_px = scene.fill * width * scene.distance_mm / width_mm
    # The photographer stands a little to one side, and aims round the middle of the screen.
    stand = np.radians(scene.tilt_deg) * hand.uniform(-0.6, 0.6, 2)
    reach = scene.distance_mm * (1 + scene.move * hand.uniform(-0.5, 0.5))
    eye = np.array([*(reach * np.tan(stand)), -reach])
    turn = 2.4 * index + hand.uniform(-0.4, 0.4)
    aim = scene.move * np.array([width * np.cos(turn), height * np.sin(turn)]) / focal_px - stand
    roll = np.radians(scene.roll_deg) + scene.move * hand.uniform(-0.6, 0.6)
    pose = Rotation.from_euler("YXZ", [aim[0], -aim[1], roll]).as_matrix().astype(np.float32)
    straight = 1 / (1 - np.float32(scene.distortion) * r2)
    ray = [(row[0] * u + row[1] * v) * straight + row[2] * np.float32(focal_px) for row in pose]
    x, y = (np.float32(reach) * ray[i] / ray[2] + np.float32(eye[i] + scene.panel_mm[i] / 2) for i in (0, 1))
    cosine = ray[2] / np.sqrt(ray[0] ** 2 + ray[1] ** 2 + ray[2] ** 2)
    del ray, straight
    screen = (
        scene.level * cosine ** np.float32(scene.viewing_falloff) * (scene.flaw(x, y) if scene.flaw else 1)
    )
    # The screen's pixels beat with the sensor's. The pitch is set so that the beat is coarse enough to see.
    per_mm = np.float32(2 * np.pi * focal_px / scene.distance_mm * min(1, 500 / width))
    sensor = np.float32(2 * np.pi * min(1, 500 / width))
    across, down = (u, v) if round(scene.roll_deg / 90) % 2 == 0 else (v, u)
    for on_screen, on_sensor in ((x, across), (y, down)):
        sign = np.sign(np.sum((on_screen - on_screen.mean()) * on_sensor))
        screen *= 1 + scene.moire * np.sin(1.08 * per_mm * on_screen - sign * sensor * on_sensor)
    outside_mm = np.maximum(
        np.abs(x - width_mm / 2) - width_mm / 2, np.abs(y - height_mm / 2) - height_mm / 2
    )
    pixel_mm = float(reach / focal_px)
    wall = (
        scene.wall
        * (1 + 0.3 * np.sin(x / 170) * np.cos(y / 130))
        * np.where(y > height_mm + 30, np.float32(0.5), 1)
    )
    around = scene.bezel + (wall - scene.bezel) * np.clip(
        (outside_mm - scene.bezel_mm) / pixel_mm + 0.5, 0, 1
    )
    return (screen + (around - screen) * np.clip(outside_mm / pixel_mm + 0.5, 0, 1)).astype(np.float32)
