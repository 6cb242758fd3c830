"""Where nodes stand and how they move, for links that fade with distance."""

from collections.abc import Sequence

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.links.distance import Tour

from ..section import Section

PLACE_KEYS = ("position", "waypoints", "speed")
_RANDOM_WAYPOINTS = 64
_FARTHEST = 1e12


def parse_tours(links: Section, nodes: Sequence[Section]) -> list[Tour]:
    first = nodes[0].numbers("position", nodes[0].get("position", example="[0, 12.5]"))
    if first.shape not in ((1,), (2,), (3,)):
        raise nodes[0].error("position", "is not a point; write 1 to 3 numbers, as in [0, 12.5]")
    size = len(first)
    starts = np.array([_points(node, "position", size, 1) for node in nodes])
    area = np.array([starts.min(axis=0), starts.max(axis=0)])
    if "area" in links:
        area = _points(links, "area", size, 2)
        if len(area) != 2:
            raise links.error("area", "needs two opposite corners, as in [[0, 0], [50, 20]]")
    seeds = np.random.SeedSequence(links.integer("seed", 0, 2**64 - 1, 0)).spawn(len(nodes))
    tours = []
    for node, start, seed in zip(nodes, starts, seeds, strict=True):
        speed = node.number("speed", None if "waypoints" in node else 0.0, "1.4")
        if speed and not 1 / _FARTHEST <= speed <= _FARTHEST:
            raise node.error("speed", f"is {speed:g}; give a distance per second, or 0")
        if "waypoints" in node:
            points = _points(node, "waypoints", size, 2)
        else:
            if speed and (area[0] == area[1]).all():
                raise node.error("speed", "has nowhere to go; add waypoints, or links.area")
            shares = np.random.default_rng(seed).random((_RANDOM_WAYPOINTS, size))
            points = area[0] + shares * (area[1] - area[0])
        tours.append(Tour.through(np.vstack([start, points]), speed))
    return tours


def _points(table: Section, key: str, size: int, dimensions: int) -> Floats:
    """A point, or with two dimensions a list of them."""
    example = str([0] * size if dimensions == 1 else [[0] * size, [10] * size])
    points = table.numbers(key, table.get(key, example=example))
    if points.ndim != dimensions or points.shape[-1] != size:
        raise table.error(
            key, f"needs as many coordinates as the first node's position; write it as {example}"
        )
    if abs(points).max(initial=0) > _FARTHEST:
        raise table.error(key, f"is past {_FARTHEST:g}; use a larger unit of distance")
    return points
