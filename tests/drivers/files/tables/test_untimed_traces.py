import pytest

from drivers.files.tables.traces import read_traces


@pytest.mark.parametrize(("names", "others"), [("CH2V", ""), ("CH1V,CH2V", "0.5,")])
def test_a_spacing_in_the_heading_gives_the_times(tmp_path, names, others):
    body = "".join(f"{others}{i}.25,,\n" for i in range(40))
    (path := tmp_path / "a.csv").write_text(f"{names},t0 =-1.0e-03, tInc = 1.0e-04,\n{body}")
    (trace,) = read_traces(path, column="CH2")
    assert (trace.time_s[10], trace.values[10], trace.values.size) == pytest.approx((1e-3, 10.25, 40))
