"""How a luminance image was taken, and how far it can be trusted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from instrument.measurements.verdict import Doubt

if TYPE_CHECKING:
    from calibration.geometry.pose import Pose

NOISE_SCATTER = 0.08
"""A defect's JND scatters by this share of the noise floor on simulated benches."""
_RESIDUAL_POWER = 4
"""What mending leaves is local, so it adds less than noise does to a stronger flaw elsewhere."""
BRIEF = "brief"


def brief_doubt(floor_jnd: float) -> Doubt:
    """Marks a capture that has only the light that its recipe's limits need."""
    message = (
        f"light was taken only until the limits were decided, so noise alone reads {floor_jnd:.2g} JND: "
        "for full precision, set frames in the recipe"
    )
    return Doubt(BRIEF, message, 0.0)


@dataclass(frozen=True)
class Acquisition:
    """The conditions of one camera capture. It exists only for a capture that passed every check."""

    calibration_id: str
    calibration_created_utc: str
    camera: str
    meter: str
    time_utc: str
    level: tuple[int, int, int]
    """Red, green and blue drive, 0 to 255."""
    exposures_s: tuple[float, ...]
    frames: int
    sensor_px_per_panel_px: float
    resolves_pixels: bool
    """Whether single panel pixels stand out well enough to count pixel faults."""
    blur_px: float
    """Sigma of the optical blur, in panel pixels."""
    registration_rms_px: float
    """Misfit of the registration dots, in sensor pixels."""
    moire_removed_percent: float
    noise_floor_jnd: float
    """What a perfect panel would read."""
    jnd_uncertainty_terms: tuple[float, float]
    """Standard uncertainty of a JND: a part in JND, and a part as a fraction of the reading."""
    luminance_uncertainty_percent: float
    """Expanded (95 %) uncertainty of local luminance."""
    checks: tuple[str, ...]
    """Names of the checks that ran."""
    doubts: tuple[Doubt, ...] = ()
    """What was masked, filled in, divided out, assumed or skipped."""
    stray_jnd: float = 0.0
    """The most that room light and viewing angle, where they were not measured, read on a perfect panel."""
    assumptions: tuple[str, ...] = ()
    """From where the panel was seen, and what the uncertainties allow for."""
    pedestal_cd_m2: float = 0.0
    """For a black that gives no light: the even light that is added before its flaws are judged."""
    finest_flaw_px: float | None = None
    """The narrowest spot that reads in full, in panel pixels at half its height. A finer one reads low."""
    absolute: bool = True
    """False if the calibration had no meter, so that luminance is relative."""
    residual_jnd: float = 0.0
    """What the mending of the rim, cut-outs and bad sensor pixels can read on a perfect panel."""

    @property
    def is_brief(self) -> bool:
        """Whether a recipe stopped taking light short of full precision."""
        return any(doubt.cause == BRIEF for doubt in self.doubts)

    def jnd_uncertainty(self, jnd: float) -> float:
        """Expanded (95 %) uncertainty of a JND read from this capture."""
        absolute, relative = self.jnd_uncertainty_terms
        # Noise and reflections add to a JND, so their share of the reading is counted in full.
        own = max(jnd**2 - self.noise_floor_jnd**2 - self.stray_jnd**2, 0.0) ** 0.5
        bias = jnd - max(own**_RESIDUAL_POWER - self.residual_jnd**_RESIDUAL_POWER, 0.0) ** (
            1 / _RESIDUAL_POWER
        )
        return float(bias + 1.96 * (absolute**2 + (relative * jnd) ** 2) ** 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """A calibrated image on the panel's own pixel grid, ready for `analyze`."""

    image: NDArray[Any]
    """cd/m² as (H, W), or XYZ as (H, W, 3) from a colour camera."""
    mask: NDArray[Any] | None
    """True where the panel is lit; None when all of it is."""
    acquisition: Acquisition
    warnings: tuple[str, ...] = ()
    pose: "Pose | None" = None
    """Where the panel lay in the camera's view."""

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """They are kept in the acquisition, so that no analysis of this capture can lose them."""
        return self.acquisition.doubts

    def __repr__(self) -> str:
        height, width = self.image.shape[:2]
        return f"<Capture of level {self.acquisition.level}, {width} x {height} pixels>"
