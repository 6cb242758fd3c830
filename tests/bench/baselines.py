"""The observer alone, on a fused split with one reading per node: in NumPy, and in C."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np


def numpy_observer(facts, edges, readings, delivered):
    """Vectorised over nodes and substates: the only loop is over the rounds."""
    a, parts, t = np.array(facts["A"]), facts["substates"], np.transpose(facts["T"]).copy()
    nodes, size = len(parts), parts[0]["size"]
    own = np.arange(nodes)
    steps = a.reshape(nodes, size, nodes, size)[own, :, own].transpose(0, 2, 1).copy()
    gains = np.array([part["gain"] for part in parts])[:, :, 0]
    c = np.array([part["C"][0] for part in parts]).reshape(nodes, nodes, size)[own, own]
    # [round, receiver, sender]: a node's own copy wins a tie, and an unheard one never wins.
    handicaps = np.full((len(readings), nodes, nodes), np.inf)
    handicaps[:, edges[:, 1], edges[:, 0]] = np.where(delivered, 0.5, np.inf)
    handicaps[:, own, own] = 0
    z = np.zeros((nodes, nodes, size))  # [substate, node, word]
    ages = np.where(np.eye(nodes), 0, 1e9)  # [substate, node]
    estimates = np.empty((len(readings), nodes, len(t.T)))
    for k, (y, handicap) in enumerate(zip(readings, handicaps, strict=True)):
        donors = (ages[:, None] + handicap).argmin(axis=2)
        surprises = y - (c * z[own, own]).sum(axis=1)
        z, ages = z[own[:, None], donors] @ steps, ages[own[:, None], donors] + 1
        z[own, own] += gains * surprises[:, None]
        ages[own, own] = 0
        estimates[k] = z.transpose(1, 0, 2).reshape(nodes, -1) @ t
    return estimates[-1]


def c_observer(folder, tables, edges, readings, delivered):
    """A function that runs it, and returns every estimate in counts."""
    source, library = Path(__file__).with_name("observer.c"), Path(folder, "observer.so")
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "-o", library, source], check=True)
    blocks = tables.blocks[:-1]

    def table(matrix, columns):
        return np.column_stack([matrix.values[:, columns], matrix.shifts])

    predict = np.vstack([table(tables.predict.rows(block), block) for block in blocks])
    pairs = zip(tables.corrections, blocks, strict=True)
    correct = np.vstack([table(matrix, np.r_[block, -1]) for matrix, block in pairs])
    given = (edges, predict, correct, table(tables.read_out, slice(None)), readings)
    estimates = np.zeros((len(readings), tables.nodes, tables.states), np.int32)
    arrays = [np.ascontiguousarray(one, np.int32) for one in given] + [delivered, estimates]
    run = ctypes.CDLL(library).run

    def observe():
        run(*estimates.shape, len(edges), *(array.ctypes for array in arrays))
        return estimates

    return observe
