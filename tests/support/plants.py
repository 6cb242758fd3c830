"""Plants and link schedules whose structure is known by construction."""

import numpy as np


def disguised_triangular(rng, sizes, outputs=None, unseen=0):
    """A block lower-triangular plant in a random orthogonal basis: A, and each node's C.

    Node j sees block j through `outputs[j]` sensors, and all earlier blocks too.
    """
    n = sum(sizes) + unseen
    a = np.tril(rng.normal(size=(n, n)) * 0.3)
    sensors, start = [], 0
    for j, size in enumerate(sizes):
        block = slice(start, start + size)
        rows = outputs[j] if outputs else 1
        c = np.zeros((rows, n))
        c[:, :start] = rng.normal(size=(rows, start)) * 0.3
        if size:
            a[block, block], c[:, block] = _well_observed(rng, size, rows)
        sensors.append(c)
        start += size
    a[start:, start:] = np.diag(np.linspace(0.2, 0.5, unseen))
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return basis @ a @ basis.T, [c @ basis.T for c in sensors]


def _well_observed(rng, size, rows):
    while True:
        a = rng.normal(size=(size, size))
        a *= rng.uniform(0.6, 1.0) / abs(np.linalg.eigvals(a)).max()
        c = rng.normal(size=(rows, size))
        stacked = np.vstack([c @ np.linalg.matrix_power(a, k) for k in range(size)])
        if np.linalg.svd(stacked, compute_uv=False)[-1] > 0.1:
            return a, c


def jointly_connected(rng, nodes, window, windows=2, extra=0.1):
    """Graphs, as lists of (sender, receiver), in which each window's union has a full ring."""
    graphs = [set() for _ in range(window * windows)]
    for first in range(0, len(graphs), window):
        ring = rng.permutation(nodes).tolist()
        for sender, receiver in zip(ring, ring[1:] + ring[:1], strict=True):
            graphs[first + rng.integers(window)].add((sender, receiver))
    for graph in graphs:
        graph.update(map(tuple, np.argwhere(rng.random((nodes, nodes)) < extra).tolist()))
    return [sorted((s, r) for s, r in graph if s != r) for graph in graphs]


def schedule(graphs):
    return {"kind": "schedule", "graphs": [[[f"n{s}", f"n{r}"] for s, r in g] for g in graphs]}


def named(sensors):
    return {f"n{i}": c for i, c in enumerate(sensors)}
