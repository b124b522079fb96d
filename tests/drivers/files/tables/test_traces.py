import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.tables.traces import read_traces

TIMES = np.arange(30) * 0.25 - 2
LIGHT = np.linspace(1.5, 8.75, 30)


def save(folder, heading, row, name="scope.csv", encoding="utf-8"):
    lines = [
        row(index, float(time), float(light))
        for index, (time, light) in enumerate(zip(TIMES, LIGHT, strict=True))
    ]
    (folder / name).write_text("\n".join([*heading, *lines]), encoding=encoding)
    return folder / name


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ([], lambda i, t, v: f"{t / 1000},{v}"),
        (["Panel 7", "Time (ms);Light"], lambda i, t, v: f"{t};{v}".replace(".", ",")),
        (["time_us\tluminance"], lambda i, t, v: f"{t * 1000}\t{v}"),
        (["Time,Channel A", "(µs),(V)"], lambda i, t, v: f"{t * 1000},{v}"),
        (["x-axis,1", "second,Volt"], lambda i, t, v: f"{t / 1000:+E},{v:+E}"),
        (["Light,Time [ms]"], lambda i, t, v: f"{v},{t}"),
        (["Sample,Time [ms],Light"], lambda i, t, v: f"{i},{t},{v}"),
        (["X,CH1,Start,Increment,", "Sequence,Volt,-2e-3,2.5e-4"], lambda i, t, v: f"{i},{v},"),
        ([], lambda i, t, v: f"{'Record Length,30' if i == 0 else ','},,{t / 1000},{v},"),
    ],
)
def test_the_layouts_of_oscilloscopes(tmp_path, heading, row):
    (trace,) = read_traces(save(tmp_path, heading, row, encoding="utf-16"))
    assert trace.time_s - trace.time_s[0] == pytest.approx((TIMES + 2) / 1000)
    assert trace.values == pytest.approx(LIGHT)
    assert (trace.from_level, trace.problem) == (None, None)


def test_grey_levels_come_from_the_file_name_or_the_headings(tmp_path):
    def levels(name, heading="t,light", row=lambda i, t, v: f"{t},{v}"):
        return [(t.from_level, t.to_level) for t in read_traces(save(tmp_path, [heading], row, name))]

    assert levels("run3_64_to_0.csv") + levels("0-255.csv") == [(64, 0), (0, 255)]
    assert levels("2021-11-25.csv") == [(None, None)]
    assert levels("a.csv", "t,0 to 128,128->0", lambda i, t, v: f"{t},{v},{v}") == [(0, 128), (128, 0)]


def test_one_of_several_signals_must_be_chosen(tmp_path):
    path = save(tmp_path, ["TIME,CH1,CH2"], lambda i, t, v: f"{t},0,{v}")
    with pytest.raises(InputError, match=r"--column \(CH1, CH2\)"):
        read_traces(path)
    for column in ("ch2", "2"):
        (trace,) = read_traces(path, column=column, time_unit="ms")
        assert (trace.time_s[0], trace.values[0]) == (-0.002, 1.5)


def test_a_sample_that_is_no_number_is_named(tmp_path):
    (trace,) = read_traces(save(tmp_path, ["t,v"], lambda i, t, v: f"{t},{'Overload' if i == 9 else v}"))
    assert "sample 10 is 'Overload'" in trace.problem


def test_osrtt_rows(tmp_path):
    samples = ",".join(map(str, range(100, 120)))
    (tmp_path / "raw.csv").write_text(
        f"7,7,50,20,{samples}\n0,51,50,20,{samples},\n51,0,50,20,{samples[:30]}"
    )
    whole, cut = read_traces(tmp_path / "raw.csv")
    assert (whole.from_level, whole.to_level, whole.problem, whole.values[-1]) == (0, 51, None, 119)
    assert whole.time_s[1] == pytest.approx(2.5e-6)
    assert "8 of 20 samples" in cut.problem


def test_a_damaged_osrtt_row_is_named_not_dropped(tmp_path):
    samples = ",".join(map(str, range(100, 120)))
    (tmp_path / "raw.csv").write_text(f"?,51,50,20,{samples}\n51,0,50.012,20,{samples}")
    assert ["whole numbers" in trace.problem for trace in read_traces(tmp_path / "raw.csv")] == [True, True]


@given(
    st.lists(st.lists(st.sampled_from(["", "1", "20", "-2.5", "x", "Time", "1e400"]), max_size=4), max_size=5)
)
def test_any_table_gives_traces_or_a_clear_error(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("fuzz") / "t.csv"
    path.write_text("\n".join(",".join(row) for row in rows * 20))
    try:
        assert all(trace.time_s.shape == trace.values.shape for trace in read_traces(path))
    except InputError as error:
        assert "t.csv" in str(error)
