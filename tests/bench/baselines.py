"""The observer alone, on a fused split with one reading per node: in plain NumPy, and in C."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np


def numpy_observer(facts, edges, readings, delivered):
    """One matrix product per round, and a loop over nodes and substates for adoption."""
    a, parts = np.array(facts["A"]), facts["substates"]
    nodes, size = len(parts), parts[0]["size"]
    blocks = [slice(j * size, (j + 1) * size) for j in range(nodes)]
    gains = np.array([part["gain"] for part in parts])[:, :, 0]
    c, own = np.array([part["C"][0] for part in parts]), np.arange(nodes)
    z, ages = np.zeros((nodes, len(a))), np.where(np.eye(nodes), 0, np.inf)
    for y, links in zip(readings, delivered, strict=True):
        adopted, following, heard = z.copy(), ages + 1, edges[links]
        for i in range(nodes):
            offers = np.append(i, heard[heard[:, 1] == i, 0])
            for j in range(nodes):
                u = offers[ages[offers, j].argmin()]
                if u != i:
                    adopted[i, blocks[j]], following[i, j] = z[u, blocks[j]], ages[u, j] + 1
        surprises = y - (c * z).sum(axis=1)
        z, ages = adopted @ a.T, following
        z.reshape(nodes, nodes, size)[own, own] += gains * surprises[:, None]
        ages[own, own] = 0
    return z @ np.transpose(facts["T"])


def c_observer(folder, tables, edges, readings, delivered):
    """A function that runs it, and returns every estimate in counts."""
    source, library = Path(__file__).with_name("observer.c"), Path(folder, "observer.so")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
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
