"""The reports of flicker and of image sticking: their documents, summaries and pages."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from drivers.files.pages.false_colour import luminance_picture
from drivers.files.pages.shell import (
    MUTED,
    SERIES,
    data_uri,
    figure_uri,
    new_figure,
    render_page,
    significant,
)
from instrument.measurements.flicker.figures import Flicker
from instrument.measurements.sticking import Sticking
from instrument.reports.describe import printable
from instrument.reports.documents import FlickerDocument, SpectralLine, StickingDocument, heading
from instrument.reports.text import aligned
from instrument.reports.writing import write_document

_MOST_LINES, _SHOWN_PERIODS, _MOST_POINTS = 20, 5, 2000


def describe_flicker(result: Flicker, source: str) -> FlickerDocument:
    strongest = sorted(result.lines, key=lambda line: -line.amplitude)[:_MOST_LINES]
    own = {name: getattr(result, name) for name in FlickerDocument.model_fields if hasattr(result, name)}
    own["lines"] = [
        SpectralLine(frequency_hz=hz, amplitude_percent=100 * size) for hz, size in sorted(strongest)
    ]
    return FlickerDocument(
        **heading("flicker"),
        **own,
        source=printable(source),
        duration_s=result.sample_rate_hz and len(result.waveform) / result.sample_rate_hz,
        luminance_cd_m2=result.sight.cd_m2,
        panel_mm=result.sight.size_mm,
        distance_mm=result.sight.distance_mm,
    )


def flicker_summary(d: FlickerDocument) -> str:
    return aligned([*_flicker_rows(d), *(("Assumed", text) for text in d.assumptions)])


def write_flicker(result: Flicker, d: FlickerDocument, folder: Path) -> list[Path]:
    """Write flicker.json, flicker.html, and the strongest lines as flicker.csv."""
    plot = _flicker_plot(result, result.sample_rate_hz) if result.sample_rate_hz else None
    page = render_page(
        "instrument.reports", "flicker.html", title="Flicker report", d=d, rows=_flicker_rows(d), plot=plot
    )
    table = [list(SpectralLine.model_fields), *(list(line.model_dump().values()) for line in d.lines)]
    return write_document(folder, "flicker", d, page, table)


def _flicker_rows(d: FlickerDocument) -> list[tuple[str, str]]:
    main = d.frequency_hz and f"{d.frequency_hz:.4g} Hz, amplitude {significant(d.modulation_percent)} %"
    rows = [
        ("Frequency", main or "none: nothing repeats above the noise"),
        ("Percent flicker", f"{significant(d.percent_flicker)} %"),
        ("Flicker index", f"{d.flicker_index:.4f}"),
        ("Contrast method", f"{significant(d.contrast_percent)} %"),
        ("JEITA", d.jeita_db is not None and f"{d.jeita_db:.1f} dB"),
        ("VESA", d.vesa_db is not None and f"{d.vesa_db:.1f} dB"),
        ("SVM", f"{d.svm:.2f}"),
        (
            "Visibility",
            f"{d.jnd:.2f} JND" + (f" at {d.jnd_frequency_hz:.4g} Hz" if d.jnd_frequency_hz else ""),
        ),
        ("Worst moment", d.peak_jnd is not None and f"{d.peak_jnd:.2f} JND, with the sensor's noise"),
        (
            "Seen as",
            "{:.3g} cd/m², {:.0f} x {:.0f} mm, from {:g} mm".format(
                d.luminance_cd_m2, *d.panel_mm, d.distance_mm
            ),
        ),
    ]
    return [(name, value) for name, value in rows if value]


def _flicker_plot(result: Flicker, rate_hz: float) -> str:
    figure, (wave, spectrum) = new_figure(9, 5.4, rows=2)
    slowest_hz = min(
        filter(None, (result.frequency_hz, result.jnd > 1 and result.jnd_frequency_hz)), default=None
    )
    light = 100 * result.waveform[: round(_SHOWN_PERIODS * rate_hz / slowest_hz) if slowest_hz else None]
    # Each stretch is drawn by its lowest and highest sample, so that no pulse is lost.
    starts = np.arange(0, len(light), len(light) // _MOST_POINTS + 1)
    ends = np.column_stack([np.minimum.reduceat(light, starts), np.maximum.reduceat(light, starts)])
    wave.plot(np.repeat(1000 * starts / rate_hz, 2), ends.ravel(), linewidth=1)
    wave.set(xlabel="Time (ms)", ylabel="Light (% of the mean)")

    hz, amplitude = result.spectrum.frequency_hz, 100 * result.spectrum.amplitude
    starts = np.unique(np.geomspace(1, len(hz) - 1, _MOST_POINTS).astype(int))
    top = max(3 * float(amplitude.max()), 1.0)
    heights = np.maximum(np.maximum.reduceat(amplitude, starts), 1e-6 * top)
    spectrum.loglog(hz[starts], heights, linewidth=1, label="Measured")
    at_hz, visible = result.threshold.T
    spectrum.loglog(at_hz, 100 * visible, color=SERIES[1], linestyle="--", label="Just visible (1 JND)")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Amplitude (% of the mean)", ylim=(1e-5 * top, top))
    spectrum.legend(fontsize=9, frameon=False)
    return figure_uri(figure)


def describe_sticking(result: Sticking) -> StickingDocument:
    own = {name: getattr(result, name) for name in StickingDocument.model_fields if hasattr(result, name)}
    return StickingDocument(**heading("sticking"), **own)


def sticking_summary(d: StickingDocument) -> str:
    return aligned([*_sticking_rows(d), *(("Assumed", text) for text in d.assumptions)])


def write_sticking(result: Sticking, d: StickingDocument, folder: Path) -> list[Path]:
    """Write sticking.json, sticking.html, and the samples as sticking.csv."""
    figure, (contrast, jnd) = new_figure(9, 3, columns=2)
    samples = [asdict(sample) for sample in d.samples]
    for axes, name, label in (
        (contrast, "contrast_percent", "Contrast (%)"),
        (jnd, "jnd", "Visibility (JND)"),
    ):
        axes.plot(
            [one["time_s"] for one in samples], [one[name] for one in samples], marker="o", markersize=3
        )
        axes.set(xlabel="Time since the stress (s)", ylabel=label)
    jnd.axhline(d.visible_jnd, color=MUTED, linestyle=":")
    jnd.set_ylim(bottom=0)
    low, high = np.percentile(result.ghost, (1, 99))
    page = render_page(
        "instrument.reports",
        "sticking.html",
        title="Image sticking report",
        d=d,
        rows=_sticking_rows(d),
        plot=figure_uri(figure),
        ghost=data_uri(luminance_picture(result.ghost, None, (low, high), "grey")),
        span_percent=100 * (high - low),
    )
    return write_document(
        folder, "sticking", d, page, [list(samples[0]), *(list(one.values()) for one in samples)]
    )


def _sticking_rows(d: StickingDocument) -> list[tuple[str, str]]:
    if d.invisible_after_s is None:
        gone = f"not within {d.samples[-1].time_s:.0f} s"
    else:
        gone = "at the first look" if d.jnd < d.visible_jnd else f"after {significant(d.invisible_after_s)} s"
    decay = d.decay_s and f"{significant(d.decay_s)} ± {significant(d.decay_uncertainty_s, 1)} s"
    return [
        ("Stress", f"a checkerboard for {d.stress_s:.0f} s, then level {d.level}"),
        ("Ghost", f"{d.contrast_percent:+.2f} % after {d.samples[0].time_s:.1f} s"),
        ("Visibility", f"{d.jnd:.2f} JND from {d.distance_mm:g} mm (noise floor {d.noise_floor_jnd:.2f})"),
        ("Decay time", decay or "none found"),
        (f"Under {d.visible_jnd:g} JND", gone),
    ]
