"""The compiled engines on rooms8, fused: plant, links and summary against the observer alone."""

import tempfile
from functools import partial

import numpy as np

import freshmote
from bench.baselines import c_observer, numpy_observer
from bench.timing import best_seconds
from freshmote._design.design import one_thread
from freshmote._run import Job, execute
from freshmote_sim.world import world_rounds
from support.shared import scenario_of

ROUNDS = 1_000_000
C_ROUNDS = 200_000
CHECKED = 8000


def measure():
    scenario = scenario_of("rooms8", observer={"split": "fused", "start": "steady"})
    made, model = freshmote.design(scenario), scenario._model
    tables, edges = made._choice.chosen.build.quantised.tables, model.links.edges
    world = list(world_rounds(model.plant, model.links, [], 0, C_ROUNDS))
    readings = np.concatenate([batch.readings for batch in world])
    delivered = np.concatenate([batch.delivered[:, 0] for batch in world])
    expected = freshmote.run(scenario, rounds=CHECKED + 1, engine="fixed").estimates
    plain = (made.to_dict(), edges, readings[:CHECKED], delivered[:CHECKED])
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        in_c = c_observer(
            folder, tables, edges, np.rint(readings / tables.reading_units), delivered
        )
        assert np.array_equal(in_c()[: CHECKED + 1] * tables.state_units, expected)
        assert np.allclose(numpy_observer(*plain), expected[-1], atol=1e-5)
        jobs = [(partial(numpy_observer, *plain), CHECKED), (in_c, C_ROUNDS)]
        for engine in ("fixed", "float"):
            jobs.append((partial(execute, made._choice, Job(ROUNDS, 0, engine)), ROUNDS))
        # In turns, and each for about as long, since a shared machine's speed comes and goes.
        turns = [[best_seconds(job, 1) / rounds for job, rounds in jobs] for _ in range(7)]
    numpy, c, fixed, floats = np.median(turns, axis=0)
    yield "microseconds per round: NumPy {:.0f}, C {:.2f}, fixed {:.2f}, float {:.2f}".format(
        *(1e6 * seconds for seconds in (numpy, c, fixed, floats))
    )
    yield f"fixed is {numpy / fixed:.1f} times as fast as NumPy (target 10)"
    yield f"fixed is {c / fixed:.2f} times as fast as C (target 1)"
    yield f"float takes {floats / fixed:.2f} times the time of fixed"
