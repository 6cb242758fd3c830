"""A Result as a pandas frame and as a Matplotlib figure."""

import io
import sys

import matplotlib
import pandas
import pytest

from freshmote import FreshmoteError, InputError, Scenario, run

matplotlib.use("agg")
STATE, NODE = r"$\nosuch$", "_hall $_$"
SCENARIO = Scenario.from_arrays(
    [[0.9, 0.2], [-0.2, 0.9]],
    {"a": [1, 0], NODE: None},
    period=2,
    range=5,
    noise=0.1,
    sensor_noise=0.1,
    states=[STATE, "v"],
    inputs=[{"name": "u", "node": "a", "B": [0, 0.1], "range": 1}],
)


@pytest.mark.parametrize("table", ["estimates", "uncertainty", "truth", "readings"])
def test_a_frame_is_the_file_of_its_name(here, table):
    frame = run(SCENARIO, rounds=20, out=here).to_frame(table)
    file = pandas.read_csv(here / f"{table}.csv")
    frame = frame.replace(float("inf"), float("nan"))
    file = file.replace(float("inf"), float("nan"))
    pandas.testing.assert_frame_equal(frame, file, check_dtype=False, rtol=1e-2, atol=1e-4)


def test_a_plot_has_the_estimates_and_keeps_names_as_text():
    result = run(SCENARIO, rounds=20)
    assert len(result.plot().axes) == 3
    figure = result.plot(STATE, NODE)
    figure.savefig(io.BytesIO())  # would raise if a name were read as mathematics
    (axes,) = figure.axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["truth", NODE]
    assert axes.lines[0].get_xydata()[-1].tolist() == [38, result.estimates[-1, 1, 0]]


def test_what_is_lacking_is_named(monkeypatch):
    result = run(SCENARIO, rounds=20)
    with pytest.raises(InputError, match=r"nodes: .*hal"):
        result.plot(nodes="hal")
    with pytest.raises(InputError, match="keep=True"):
        run(SCENARIO, rounds=20, keep=False).to_frame()
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for method, extra in ((result.to_frame, "pandas"), (result.plot, "plot")):
        with pytest.raises(FreshmoteError, match=rf"freshmote\[{extra}\]"):
            method()
