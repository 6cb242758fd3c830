"""What the motes can do about each sensor's failure: outvote it, only notice it, or neither."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse.csgraph

from ..._scenario.model import Model
from ..maths import diagnosis
from ..maths.observer import Observer

_OUTVOTING = 2  # peers


@dataclass(frozen=True)
class Failure:
    sensor: str
    can_be: str  # "outvoted", "noticed" or "neither", if it reads wrongly and still varies
    peers: list[str]  # the sensors of the same thing with which it is compared
    more_peers: int  # that would let it be outvoted
    has_stand_in: bool  # the read-out can take a peer's readings in its place


def failures(model: Model, observer: Observer) -> list[Failure]:
    """Two sensors are compared only if their motes hear of each other."""
    nodes, names, owners = len(model.nodes), model.reading_names, model.owners
    graph = scipy.sparse.csr_array(
        (np.ones(len(model.links.edges)), model.links.edges.T), (nodes, nodes)
    )
    groups = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1][owners]
    tests, layout = diagnosis.innovation_tests(model, observer), observer.layout
    is_fused = np.isin(owners, layout.sources) & (layout.kind == "fused")
    found, all_peers = [], diagnosis.peers_of(model)
    for row in model.sensor_rows:
        peers = all_peers[row][groups[all_peers[row]] == groups[row]]
        upsets_the_model = row in tests and tests[row].bias_ratio > diagnosis.suspect_ratio()
        can_be = "noticed" if len(peers) or upsets_the_model else "neither"
        found.append(
            Failure(
                names[row],
                "outvoted" if len(peers) >= _OUTVOTING else can_be,
                [names[peer] for peer in peers],
                max(0, _OUTVOTING - len(peers)),
                bool((is_fused[peers] | (owners[peers] == owners[row])).any())
                or owners[row] not in layout.sources,
            )
        )
    return found
