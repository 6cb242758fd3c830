"""What a node reads: its sensors, and then the inputs that it knows."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Indices

from ..section import Section
from .inputs import Input
from .matrices import Matrices, Spread, covariance, in_state_order
from .places import PLACE_KEYS

READING_KEYS = ("C", "rows", "noise", "R", "D", "intercept", "every", "missing", "valid")
_RAREST = 1_000_000  # rounds between readings
_ROW = "sensor"


@dataclass(frozen=True)
class Readings:
    """One node's rows of the Plant's arrays."""

    sensors: int  # the other rows are inputs
    c: Floats
    noise: Spread
    intercept: Floats
    every: Indices
    missing: Floats
    valid: Floats


def parse_readings(
    node: Section, number: int, matrices: Matrices, states: list[str], inputs: list[Input]
) -> Readings:
    known = [len(states) + at for at, u in enumerate(inputs) if u.node == number]
    if "C" not in node:
        allowed = ("name", "board", "app", "log_id", *(["log"] if known else []))
        node.only((*allowed, *PLACE_KEYS), "on a node with no C")
    c = _c(node, matrices, states) if "C" in node else np.zeros((0, len(states)))
    rows, blank = len(c), np.zeros(len(known))
    d, noise = _d(node, matrices, rows, len(inputs)), _noise(node, matrices, rows)
    if (d.any(axis=1) & ~c.any(axis=1) & (noise.deviations == 0)).any():
        raise node.error("D", "has a row that reads inputs alone, without noise; give it a noise")
    every = [
        node.whole("every", m, 1, _RAREST) for m in node.vector("every", rows, _ROW, 1).tolist()
    ]
    missing = node.vector("missing", rows, _ROW, 0.0)
    if not ((missing >= 0) & (missing < 1)).all():
        raise node.error(
            "missing",
            "is the share of readings lost, from 0 to just under 1; "
            "a log's codes for no reading go in log.missing",
        )
    intercept = node.vector("intercept", rows, _ROW, 0.0) - d @ [u.offset for u in inputs]
    input_rows = np.equal.outer(known, np.arange(len(states) + len(inputs)))
    return Readings(
        sensors=rows,
        c=np.vstack([np.hstack([c, d]), input_rows]),
        noise=Spread.joined([noise, Spread(blank)]),
        intercept=np.r_[intercept, blank],
        every=np.array(every + [1] * len(known), int),
        missing=np.r_[missing, blank],
        valid=np.vstack([_valid(node, rows), np.tile([-np.inf, np.inf], (len(known), 1))]),
    )


def _c(node: Section, matrices: Matrices, states: list[str]) -> Floats:
    matrix = matrices.get(node, "C")
    if matrix.values.shape[1] != len(states):
        raise node.error(
            "C",
            f"row 1 has {matrix.values.shape[1]} entries but plant.A has {len(states)} states; "
            "give one entry per state, with 0 for each state this sensor does not measure",
        )
    c = matrix.values
    if "rows" in node:
        if not (rows := node.one_or_more("rows")):
            raise node.error("rows", "is empty; list rows of C, or remove C for a relay")
        c = c[[node.whole("rows", row, 1, len(c)) - 1 for row in rows]]
    if abs(c).max() > 1e50:
        raise node.error("C", "has an entry past 1e50; check its units")
    return c[:, in_state_order(node, "C", matrix.column_labels, states)]


def _d(node: Section, matrices: Matrices, rows: int, inputs: int) -> Floats:
    if "D" not in node:
        return np.zeros((rows, inputs))
    if not inputs:
        raise node.error("D", "has no meaning without inputs; add an [[input]] table, or remove it")
    d = matrices.get(node, "D").values
    d = d.T if inputs == 1 and len(d) == 1 else d
    if d.shape != (rows, inputs):
        raise node.error(
            "D",
            f"is {len(d)} x {d.shape[1]} but needs to be {rows} x {inputs}; "
            "give a row per sensor, and a column per input",
        )
    if abs(d).max() > 1e50:
        raise node.error("D", "has an entry past 1e50; check its units")
    return d


def _noise(node: Section, matrices: Matrices, rows: int) -> Spread:
    if node.one_of("noise", "R") != "R":
        return Spread(node.deviations("noise", rows, _ROW))
    return Spread.of(covariance(node, "R", matrices.get(node, "R").values, rows, _ROW))


def parse_pairs(node: Section, key: str, rows: int, default: object) -> Floats:
    """(rows, 2), from one [low, high] or from one per row."""
    pairs = node.numbers(key, node.get(key, default), may_be_infinite=True)
    if pairs.shape not in ((2,), (rows, 2)):
        raise node.error(key, f"needs [low, high], or one such pair per {_ROW}")
    return np.broadcast_to(pairs, (rows, 2))


def _valid(node: Section, rows: int) -> Floats:
    pairs = parse_pairs(node, "valid", rows, [-np.inf, np.inf])
    if not (pairs[..., 0] < pairs[..., 1]).all():
        raise node.error("valid", "leaves no reading valid; write [low, high], the lower first")
    return pairs
