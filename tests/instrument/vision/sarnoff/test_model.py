import tracemalloc
from itertools import repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from instrument.vision.colour import neutral_xyz
from instrument.vision.sarnoff import VideoDisplay, compare_sequences
from instrument.vision.viewing import Viewing
from tests.benchmarks.vision import fit_sarnoff
from tests.benchmarks.vision import psychophysics as psy
from tests.benchmarks.vision.fit_sarnoff import VIEWING, public
from tests.benchmarks.vision.psychophysics import Pattern, Row, grey_row

GREY = tuple(neutral_xyz(30))
FLAT = np.full((32, 32), 30.0)
REDDER = (0.3, 0, 0)


def seen(row, ppd=VIEWING.ppd[0], field_deg=None):
    return public(*row.pair(row.pattern.draw(ppd, field_deg)), Viewing(ppd))


def sequences(test, reference=None, rate_hz=60, **options):
    reference = [FLAT] * len(test) if reference is None else reference
    return compare_sequences(test, reference, VIEWING, frame_rate_hz=rate_hz, **options)


def flicker(hz, contrast=0.02, rate_hz=60):
    phases = 2 * np.pi * hz * np.arange(rate_hz // 2) / rate_hz
    return sequences([FLAT * (1 + contrast * np.cos(phase)) for phase in phases], rate_hz=rate_hz).jnd


@pytest.mark.parametrize(("cpd", "log_sensitivity"), [(1.12, 1.821), (4, 2.107), (11.3, 1.621)])
def test_modelfests_published_thresholds_read_about_one(cpd, log_sensitivity):
    jnd = seen(grey_row(Pattern("gabor", 0.5, cpd), 30, 10**-log_sensitivity), ppd=60).jnd
    assert abs(psy.decibels(jnd)) < 4


@given(st.integers(0, 999), st.integers(8, 50), st.integers(8, 50))
def test_it_is_symmetric_and_luminance_equals_neutral_xyz(seed, height, width):
    a, b = np.random.default_rng(seed).uniform(0, 100, (2, height, width))
    result = public(a, b, VIEWING)
    assert result.jnd_map.shape == a.shape
    assert public(a, a, VIEWING).jnd == 0
    for same in (public(b, a, VIEWING), public(a.T, b.T, VIEWING), public(neutral_xyz(a), b, VIEWING)):
        assert same.jnd == pytest.approx(result.jnd, rel=1e-3)


@pytest.mark.parametrize("step", [tuple(neutral_xyz(0.3)), REDDER])
@pytest.mark.parametrize("pattern", [Pattern("disc", 0.5), Pattern("gabor", 0.5, 3)])
def test_neither_pixel_density_nor_field_size_matters_much(pattern, step):
    row = Row("", pattern, 0, GREY, step)
    jnds = [
        seen(row, ppd, field_deg).jnd for ppd, field_deg in ((24, 10), (1 / 0.03, 10), (40, 14), (60, 10))
    ]
    assert max(jnds) / min(jnds) < 1.15


@pytest.mark.parametrize("cpd", [1, 2, 4, 8])
def test_a_pattern_reads_alike_wherever_it_falls_on_the_pyramids_samples(cpd):
    row = grey_row(Pattern("gabor", 0.3, cpd), 30, 0.01)
    picture = row.pattern.draw(VIEWING.ppd[0])
    jnds = [public(*row.pair(np.roll(picture, shift, 1)), VIEWING).jnd for shift in (0, 1, 2, 4)]
    assert max(jnds) / min(jnds) < 1.3


def test_the_maps_tell_luma_from_chroma_and_show_where_on_oblong_pixels():
    reference = neutral_xyz(np.full((120, 480), 30.0))
    test = reference.copy()
    test[25:35, 90:110] *= 1.1
    test[85:95, 370:390, 0] += 1
    details = public(test, reference, Viewing((60, 30))).details
    for name, centre in (("luma_map", (30, 100)), ("chroma_map", (90, 380))):
        assert np.unravel_index(details[name].argmax(), (120, 480)) == pytest.approx(centre, abs=10)
    assert details["luma_map"][90, 380] == 0


def test_an_even_tint_is_seen_and_an_even_change_of_brightness_is_named():
    tinted = public(neutral_xyz(FLAT) + REDDER, FLAT, VIEWING)
    assert tinted.details["chroma_jnd"] == tinted.jnd > 1
    brighter = public(1.2 * FLAT, FLAT, VIEWING)
    assert brighter.jnd < 0.01
    assert "36 cd/m² and the reference 30" in brighter.warnings[-1]


def test_what_the_model_cannot_judge_is_named():
    flat = np.full((240, 240), 30.0)
    assert "finer than" in public(flat + 9 * (-1) ** np.arange(240), flat, Viewing(90)).warnings[0]
    assert "outside" in public(flat * 99, flat * 99, VIEWING).warnings[0]
    assert not seen(grey_row(Pattern("gabor", 0.5, 4), 30, 0.1), ppd=90).warnings
    for ppd, message in ((0.5, "limit of 40 million"), (2000, "needs 0.24°")):
        with pytest.raises(InputError, match=message):
            public(flat, flat, Viewing(ppd))


def test_luma_masks_chroma():
    picture = Pattern("gabor", 0.5, 2).draw(VIEWING.ppd[0], 3)
    texture = np.random.default_rng(0).uniform(-15, 15, (25, 25)).repeat(4, 0).repeat(4, 1)
    plain, busy = (
        public(base + picture[..., None] * REDDER, base, VIEWING).details["chroma_jnd"]
        for base in (neutral_xyz(30 + 0 * texture), neutral_xyz(30 + texture))
    )
    assert busy < 0.95 * plain


def test_flicker_masks_detail():
    detail = 1 + 0.02 * Pattern("gabor", 0.15, 4).draw(VIEWING.ppd[0], 0.96)
    steady, flickering = ([FLAT * (1 + c * np.sin(k * np.pi / 4)) for k in range(24)] for c in (0, 0.5))
    jnds = [
        np.median(sequences([f * detail for f in s], s).details["field_jnd"]) for s in (steady, flickering)
    ]
    assert jnds[1] < 0.95 * jnds[0]


@pytest.mark.parametrize("rate_hz", [24, 50, 144])
def test_a_sequence_of_stills_reads_as_the_still(rate_hz):
    test, reference = np.random.default_rng(0).uniform(29, 31, (2, 32, 32, 3))
    result = sequences([test] * 5, [reference] * 5, rate_hz)
    assert result.details["field_jnd"] == pytest.approx([public(test, reference, VIEWING).jnd] * 5, rel=2e-3)


def test_flicker_follows_de_langes_curve_at_any_field_rate():
    slow, best, fast = (flicker(hz) for hz in (1, 8, 30))
    assert best > 2 * slow
    assert best > 5 * fast > 0
    assert flicker(8, rate_hz=240) == pytest.approx(best, rel=0.1)
    assert flicker(60, contrast=0.1, rate_hz=240) < 1


def test_fast_colour_flicker_fuses():
    def chroma(signs):
        return sequences(
            [neutral_xyz(FLAT) + np.multiply(s, REDDER) for s in signs], [neutral_xyz(FLAT)] * 30
        )

    assert chroma([1, -1] * 15).jnd < 0.02 * chroma([1] * 30).jnd


def test_interlaced_lines_become_flicker():
    lines = FLAT * (1 + 0.2 * (-1) ** np.arange(32)[:, None])
    interlaced = sequences([lines] * 15, rate_hz=30, scan="top-first")
    fields = sequences([FLAT * 1.2, FLAT * 0.8] * 15)
    assert interlaced.details["field_rate_hz"] == 60
    assert interlaced.details["field_jnd"] == pytest.approx(fields.details["field_jnd"], rel=1e-3)


def test_a_brief_glitch_is_located_and_not_lost_in_the_rating():
    frames = [FLAT] * 200
    frames[100] = FLAT * 1.2
    result = sequences(frames)
    assert not any(result.details["field_jnd"][:100])
    assert 100 <= result.details["worst_field"] <= 103
    assert result.jnd < 1 < result.jnd_map.max()
    assert "brief" in result.warnings[0]


def test_a_source_may_refill_one_buffer():
    frames = np.random.default_rng(0).uniform(20, 40, (9, 32, 32)).astype(np.float32)

    def refilled(buffer):
        for frame in frames:
            buffer[:] = frame
            yield buffer

    assert sequences(refilled(frames[0].copy()), frames).jnd == 0


def test_memory_does_not_grow_with_length():
    def peak_bytes(count):
        frame = np.full((96, 96), 30, np.float32)
        tracemalloc.start()
        try:
            sequences((frame + k % 2 for k in range(count)), repeat(frame, count))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(100) < 1.2 * peak_bytes(20)


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ([FLAT] * 2, {}, "the test ends after 2 frames"),
        ([FLAT] * 4, {}, "the reference ends after 3 frames"),
        ([FLAT, FLAT[:20], FLAT], {}, "frame 1 of the test has shape"),
        ([FLAT, FLAT, FLAT * np.nan], {}, "frame 2 of the test has non-finite"),
        ([FLAT * 30] * 3, {"display": VideoDisplay()}, "0 to 255"),
        ([FLAT] * 3, {"rate_hz": 0}, "frame_rate_hz"),
        ([FLAT] * 3, {"scan": "top"}, "top-first"),
        ("a.mkv", {}, "sequence of arrays"),
        (FLAT, {}, "frame 0 of the test has shape"),
    ],
)
def test_bad_sequences_are_refused(test, options, message):
    with pytest.raises(InputError, match=message):
        sequences(test, [FLAT] * 3, **options)


def test_empty_sequences_and_codes_from_0_to_1_are_refused():
    with pytest.raises(InputError, match="no frames"):
        sequences([])
    with pytest.raises(InputError, match="0 to 255"):
        sequences([FLAT / 255], [FLAT / 255], display=VideoDisplay())


def test_modelfests_gabors(shared_data):
    assert psy.rms(psy.modelfest_errors(public, psy.read_modelfest(fit_sarnoff.GABORS))) < 4


def test_a_sample_of_the_flicker_and_colour_thresholds(shared_data):
    rows = psy.sample([row for row in fit_sarnoff.rows_in_range() if row.hz or row.is_colour], 7)
    assert psy.centred_rms(rows, fit_sarnoff.row_errors(rows)) < 5


def test_masking_rises_as_foley_measured(shared_data):
    masks, thresholds = psy.read_masking()
    rise = fit_sarnoff.masking_rise_db(public, masks)
    assert psy.rms(rise - psy.decibels(thresholds / thresholds[0])) < 3
    assert np.all(np.diff(rise) > 0)


def test_jpeg_pictures_are_ranked_as_people_rank_them(shared_data):
    assert fit_sarnoff.live_jpeg_spearman(every=2) >= 0.92
