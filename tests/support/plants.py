"""Plants and link schedules whose structure is known by construction."""

import numpy as np

import freshmote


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


def chain_of_rooms(states, nodes):
    """Every room has a thermometer, and each node reads a stretch of them."""
    a = 0.9 * np.eye(states) + 0.04 * (np.eye(states, k=1) + np.eye(states, k=-1))
    sensors = named(np.array_split(np.eye(states), nodes))
    return freshmote.Scenario.from_arrays(
        a, sensors, period=1, range=10, x0=2, noise=0.1, sensor_noise=0.1, links={"loss": 0.3}
    )


def ring_of_motes(nodes):
    """Four sensors among many relays. Every node hears four others, however many there are."""
    steps = (1, -1, int(nodes**0.5), -int(nodes**0.5))
    edges = [[f"n{i}", f"n{(i + step) % nodes}"] for i in range(nodes) for step in steps]
    sensors = named([None] * nodes) | {f"n{i * nodes // 4}": np.eye(4)[i] for i in range(4)}
    return freshmote.Scenario.from_arrays(
        0.999 * np.eye(4),
        sensors,
        period=1,
        range=10,
        x0=2,
        noise=0.01,
        sensor_noise=0.1,
        links={"edges": edges, "loss": 0.3},
    )


def random_model(rng):
    """from_arrays' arguments for a stable plant of 1 to 5 states, on 1 to 3 motes with loss."""
    states = int(rng.integers(1, 6))
    a = rng.normal(size=(states, states))
    a *= rng.uniform(0.7, 0.995) / abs(np.linalg.eigvals(a)).max()
    return {
        "A": a,
        "sensors": named(rng.normal(size=(rng.integers(1, 4), states))),
        "period": 1,
        "range": 30,
        "x0": rng.normal(size=states),
        "noise": 10 ** rng.uniform(-2, -0.7, states),
        "sensor_noise": 0.1,
        "links": {"loss": rng.uniform(0, 0.4)},
    }
