"""A user's app against the second release: the flags and values that `Estimate` gives."""

seen = []


def on_round(estimate):
    flags = (
        estimate.SATURATED,
        estimate.PAST_CERTIFIED_AGE,
        estimate.PAST_SAFE_GAP,
        estimate.REJOINING,
        estimate.NO_READING,
        estimate.RADIO_DOWN,
        estimate.READING_SET_ASIDE,
        estimate.GAVE_UP,
        estimate.CLOCK_IN_DOUBT,
    )
    assert flags == (1, 2, 4, 8, 16, 32, 64, 128, 256)
    assert estimate.value(estimate.states[0]) == estimate.value(0)
    assert estimate.age(estimate.sources[0]) == estimate.age(0)
    seen.append((estimate.round, estimate.value(0), estimate.age(0), estimate.health))
