"""A user's app against the second release, for the mote that works the pump."""

seen = []


def on_round(estimate):
    estimate.set_input("pump", 1.5)
    assert estimate.deviation("level") == estimate.deviation(2)
    seen.append((estimate.value("pump"), estimate.deviation("level")))
