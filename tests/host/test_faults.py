"""Reboots, dead motes and missing readings."""

import numpy as np
import pytest

import freshmote
from support.kalman import rms
from support.plants import named
from support.shared import example, scenario_of, settings_of

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def fault(kind, node, start, rounds):
    return [{"kind": kind, "node": node, "round": start, "rounds": rounds}]


def errors_of(scenario, rounds, engine="fixed"):
    result = freshmote.run(scenario, rounds=rounds, engine=engine)
    return (result.estimates - result.truth[:, None]) / scenario._model.range


@pytest.mark.parametrize("split", ["auto", "cascade", "fused"])
@pytest.mark.parametrize("node", [0, 3])
@pytest.mark.thorough("0-")
def test_a_rebooted_source_does_not_flood_the_network_with_a_blank(split, node):
    tables = {"plant": {**settings_of("rooms8")["plant"], "x0": 8}, "observer": {"split": split}}
    calm = errors_of(scenario_of("rooms8", **tables), 140)
    reboot = fault("reboot", f"room{node + 1}", 60, 3)
    # The firmware has the same bits as the fixed engine, but fuses eight copies slowly.
    engine = "fixed" if split == "fused" else "firmware"
    upset = errors_of(scenario_of("rooms8", fault=reboot, **tables), 140, engine)
    others = np.arange(8) != node
    worst, later = (
        abs(upset[60:93, others]).max() / abs(calm[60:93, others]).max(),
        rms(upset[93:]) / rms(calm[93:]),
    )
    assert np.isnan(upset[60:63, node]).all()
    assert worst <= 2
    assert later <= 1.1


@pytest.mark.parametrize("dead", range(6))
@pytest.mark.thorough("1", "2", "4")
def test_the_others_cover_for_a_dead_mote(dead):
    others = np.arange(6) != dead
    calm = errors_of(scenario_of("frame6"), 2000)[300:, others]
    death = fault("reboot", f"floor{dead + 1}", 100, 10**6)
    bereft = errors_of(scenario_of("frame6", fault=death), 2000)[300:, others]
    assert 1 < rms(bereft) / rms(calm) <= 1.3


@pytest.mark.parametrize(
    ("timing", "own", "heard"),
    [
        ("predicted", [0, 0, 1, 2, 3, 4, 0, 0], [1, 1, 1, 2, 3, 4, 5, 1]),
        ("current", [0, 1, 2, 3, 4, 0, 0, 0], [0, 1, 2, 3, 4, 0, 0, 0]),
    ],
)
def test_a_source_with_no_readings_ages_and_so_do_its_copies(timing, own, heard):
    silence = fault("sensor", "hall", 10, 4)
    scenario = example("rooms", links={}, fault=silence, observer={"timing": timing})
    result = freshmote.run(scenario, rounds=17, engine="firmware")
    ages = result.ages[9:, :, result.sources.index("hall")]
    assert ages[:, 1].tolist() == own
    assert ages[:, 0].tolist() == heard


def test_the_safe_gap_is_where_repeated_gaps_start_to_diverge():
    scenario = scenario_of("frame6", observer={"gains": "rate", "rate": 0.9, "max_age": 5000})
    safe = min(part["safe_gap"] for part in freshmote.design(scenario).to_dict()["substates"])
    whole = freshmote.run(scenario, rounds=1200, engine="float")

    def replayed(gap):
        readings = np.where(np.arange(1200)[:, None] % (gap + 1), np.nan, whole.readings)
        result = freshmote.run(scenario, readings=readings, engine="float")
        return abs(result.estimates - whole.truth[:, None])[-100:].max(), result.summary

    (within, calm), (past, flagged) = replayed(safe), replayed(safe + 1)
    assert (within < 1, past > 1e6) == (True, True)
    assert (bool(calm["unsafe_gaps"]), bool(flagged["unsafe_gaps"])) == (False, True)


def test_the_network_recovers_from_an_outage_that_saturates_ages_and_states():
    """The readings hold still, so a copy that follows the unstable model alone runs away."""
    scenario = freshmote.Scenario.from_arrays(
        np.diag([1.001, 1.0]),
        named(np.eye(2)),
        period=1,
        range=1,
        noise=0.1,
        sensor_noise=0.01,
        faults=fault("radio", "n1", 50, 70_000),
    )
    result = freshmote.run(scenario, readings=np.full((70_060, 2), 0.5), engine="fixed")
    assert result.summary["saturated"] > 0
    assert (result.ages[70_049, 1, 0], result.estimates[70_049, 1, 0] > 1.9) == (65534, True)
    assert result.ages[-1].tolist() == [[0, 1], [1, 0]]
    assert result.estimates[-1] == pytest.approx(0.5, abs=0.002)


def test_a_rebooted_source_that_hears_nobody_offers_its_own_after_max_age():
    scenario = freshmote.Scenario.from_arrays(
        [[0.9]],
        named([[1], None]),
        period=1,
        range=1,
        links={"edges": [["n0", "n1"]]},
        observer={"max_age": 5},
        faults=fault("reboot", "n0", 10, 2),
    )
    own = freshmote.run(scenario, rounds=19, engine="firmware").ages[12:, 0, 0]
    assert own.tolist() == [np.inf] * 5 + [0, 0]
