"""What the links promise: who reaches whom, in how many hops, and the paper's window T."""

from math import gcd

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from freshmote_sim.arrays import Edges, Floats, Indices
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Links, Schedule
from freshmote_sim.links.radio_rounds import delivering_edges

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted


def graph_of(edges: Edges, nodes: int, costs: Floats) -> csr_array:
    return csr_array((costs, tuple(edges.T.astype(np.int32))), (nodes, nodes))


def hop_counts(edges: Edges, sources: list[int], nodes: int) -> Indices:
    """(sources, nodes); -1 for a node that is never reached."""
    hops = dijkstra(graph_of(edges, nodes, np.ones(len(edges))), indices=sources, unweighted=True)
    return np.nan_to_num(hops, posinf=-1).astype(np.int64)


def hops_across(model: Model) -> int:
    """From the first sensing node to the furthest that it reaches: half the diameter or more."""
    first = int(np.diff(model.plant.reading_bounds).astype(bool).argmax())
    return int(hop_counts(model.links.edges, [first], len(model.nodes)).max())


def _unreached_pair(edges: Edges, sources: list[int], nodes: int) -> tuple[int, int] | None:
    """All sources are roots if one is, and all of them reach that one."""
    first = sources[0]
    if (onward := hop_counts(edges, [first], nodes)[0]).min() < 0:
        return first, int(onward.argmin())
    back = hop_counts(edges[:, ::-1], [first], nodes)[0]
    return next(((source, first) for source in sources if back[source] < 0), None)


def require_rooted(model: Model, sources: list[int]) -> None:
    def unreached(links: Links) -> str | None:
        pair = _unreached_pair(delivering_edges(links), sources, len(model.nodes))
        names = [quoted(model.nodes[at].name) for at in pair or ()]
        return "the source {} never reaches node {}".format(*names) if names else None

    if problem := unreached(model.links):
        raise DesignError(
            f"links: {problem}; add links that lead there, or with positions, raise links.reach"
        )
    if model.radio.every > 1 and (problem := unreached(model.thinned_links)):
        raise DesignError(
            f"radio.every: is {model.radio.every}, and {problem} in the rounds in which the "
            "radios are on; use a number that shares no factor with the length of the links' cycle"
        )


def window(model: Model, sources: list[int]) -> int | None:
    """The paper's T, in whole multiples of radio.every."""
    least = _least_window(model.thinned_links, sources, len(model.nodes))
    return least and least * model.radio.every


def _least_window(links: Links, sources: list[int], nodes: int) -> int | None:
    """The least T for which the links of rounds [kT, (k + 1)T) are rooted at every source."""
    if isinstance(links, Lossy) and not np.any(links.loss):
        return 1
    if not isinstance(links, Schedule):
        return None
    cycle = links.cycle
    for length in range(1, cycle):
        unions = (
            links.graphs[np.arange(start, start + length) % cycle].any(axis=0)
            for start in range(0, cycle, gcd(cycle, length))
        )
        if not any(_unreached_pair(links.edges[union], sources, nodes) for union in unions):
            return length
    return cycle
