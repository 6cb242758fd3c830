"""report.html, in a browser with no network."""

import numpy as np
import pytest

import freshmote
from support import browser
from support.plants import chain_of_rooms
from support.shared import example

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def curve(page, plot, trace):
    return page.evaluate(f"document.getElementById('{plot}').data[{trace}]")


def test_the_slider_and_the_choice_of_node_redraw_the_page(here):
    result = freshmote.run(example("rooms"), rounds=300, out=here)
    with browser.opened(here / "report.html") as page:
        assert page.inner_text("h1") == "Every mote tracked the state."
        assert curve(page, "error", 2)["name"] == "information limit"
        page.select_option("#node", label="bedroom")
        shown = curve(page, "tracking", 1)
        assert shown["name"] == "at bedroom"
        assert shown["y"][:300] == pytest.approx(result.estimates[:, 3, 0], abs=0.01)
        page.locator("#round").fill("57")
        marks = page.locator("#network text").all_text_contents()[::2]
        assert marks == [str(int(age)) for age in result.ages[57, :, 0]]
        deliveries = (here / "links.csv").read_text().count("\n57,")
        assert page.locator("#network line").count() == deliveries


def test_a_bad_run_leads_with_what_went_wrong_and_fits_a_phone(here):
    freshmote.run(example("paper"), rounds=60, out=here / "saturated")
    death = [{"kind": "reboot", "node": "hall", "round": 100}]
    freshmote.run(example("rooms", fault=death), out=here / "dead")
    for name, words in (("saturated", "left its range in round 21"), ("dead", "hall was off")):
        with browser.opened(here / name / "report.html", width=360) as page:
            assert words in page.inner_text("header")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_names_stay_text(here):
    name = "</script><img src=x onerror=alert(1)><b>$x %{y}"
    scenario = freshmote.Scenario.from_arrays([[1]], {name: [1]}, period=1, range=1, states=[name])
    freshmote.run(scenario, rounds=20, out=here)
    with browser.opened(here / "report.html") as page:
        assert page.locator("main img, main b").count() == 0
        assert page.inner_text("#node") == page.text_content("#tracking .ytitle") == name


def test_a_long_run_stays_small_and_keeps_a_one_round_spike(here):
    readings = np.random.default_rng(0).normal(size=(20_000, 24))
    readings[12_345, 0] = 9.5
    freshmote.run(chain_of_rooms(24, nodes=3), readings=readings, out=here)
    assert (here / "report.html").stat().st_size < 3e6
    with browser.opened(here / "report.html") as page:
        assert max(filter(None, curve(page, "tracking", 0)["y"])) == pytest.approx(9.5)


def test_the_page_opens_on_a_state_that_the_mote_does_not_measure_in_the_logs_time(here):
    rows = "".join(f"2026-03-02T10:{k:02}:00,{k % 3},{k % 2}\n" for k in range(40))
    (here / "log.csv").write_text(f"time,a,b\n{rows}")
    sensors = {"a": [1, 0], "b": [0, 1]}
    scenario = freshmote.Scenario.from_arrays(
        np.eye(2), sensors, period=60, range=9, states=["shed", "yard"]
    )
    freshmote.run(scenario, readings=here / "log.csv", out=here / "out")
    with browser.opened(here / "out/report.html") as page:
        assert page.inner_text("#subject").startswith("What b knows of ")
        assert page.inner_text("#subject").endswith("which it does not measure")
        assert curve(page, "tracking", 1)["x"][39].startswith("2026-03-02T10:39")
        assert not page.is_visible("#limit-note")
