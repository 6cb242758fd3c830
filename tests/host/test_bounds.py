"""What `design` promises holds on links chosen to break it."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import freshmote
from support.hostile import coupled_plant, hostile_graphs, rounding_and_bound
from support.plants import named, schedule

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
seeds = st.integers(0, 10**6)


def shared(a, max_age, graphs=None, **more):
    return freshmote.Scenario.from_arrays(
        a,
        named(np.eye(len(a))),
        period=1,
        range=1,
        observer={"split": "shared", "max_age": max_age},
        links=graphs and schedule(graphs),
        **more,
    )


@given(seeds, st.sampled_from([0.05, 0.2, 0.5]), st.floats(0, 1))
def test_a_certified_split_converges_at_any_ages_up_to_its_certificate(seed, coupling, quiet):
    rng = np.random.default_rng(seed)
    a = coupled_plant(rng, 3, coupling, radius=rng.uniform(0.9, 1.02))
    try:
        age = min(40, freshmote.design(shared(a, 1)).to_dict()["certified_age"])
    except freshmote.DesignError:
        assume(False)
    x0 = rng.uniform(-1, 1, 3) * 1e-10  # so that an unstable plant stays in range
    scenario = shared(a, age, hostile_graphs(rng, 3, age, quiet), x0=x0)
    result = freshmote.run(scenario, rounds=1000, engine="float")
    errors = abs(result.estimates - result.truth[:, None]).max(axis=(1, 2))
    assert result.summary["max_age"] <= age
    assert errors[-100:].max() < 0.5 * errors[:100].max()


def test_past_its_certificate_a_split_can_diverge_and_the_run_says_so():
    a = [[1.05, 0.1], [-0.1, 0.9]]
    certified = freshmote.design(shared(a, 1)).to_dict()["certified_age"]
    graphs = [[(0, 1), (1, 0)]] + [[]] * 120
    with pytest.raises(freshmote.DesignError, match=f"only up to age {certified}"):
        freshmote.design(shared(a, certified + 1))
    with pytest.warns(freshmote.FreshmoteWarning, match="past the certified age"):
        result = freshmote.run(shared(a, 1, graphs, x0=[1, 0]), rounds=1000, engine="float")
    assert result.summary["rms_error"] > 100


@given(seeds, st.sampled_from(["cascade", "fused", "shared"]))
def test_rounding_stays_within_its_bound(seed, split):
    try:
        worst, bound = rounding_and_bound(seed, split)
    except freshmote.DesignError:
        assume(False)
    assert worst.min() > 0
    assert (worst <= bound).all()


@settings(max_examples=settings.default.max_examples // 3)
@given(seeds, st.sampled_from(["cascade", "fused"]))
def test_nothing_saturates_within_the_stated_headroom(seed, split):
    rng = np.random.default_rng(seed)
    a = coupled_plant(rng, 4, 0.3, radius=0.95)

    def scenario(x0):
        sensors, observer = named(np.eye(4)[:2]), {"split": split}
        return freshmote.Scenario.from_arrays(
            a, sensors, period=1, range=1, x0=x0, observer=observer
        )

    headroom = np.array([s["headroom"] for s in freshmote.design(scenario(0)).to_dict()["states"]])
    corner = rng.choice([-1, 1], 4) * headroom.min()
    inside, outside = (
        freshmote.run(scenario(corner * share), rounds=60, engine="fixed") for share in (0.99, 99)
    )
    assume(abs(inside.truth).max() <= headroom.min())
    assert headroom.min() > 1.99
    assert (inside.summary["saturated"], outside.summary["saturated"] > 0) == (0, True)
