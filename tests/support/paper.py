"""The paper's equations, transcribed one node and one substate at a time. None is omega."""

import numpy as np


def freshest_path_ages(graphs, source, nodes, k):
    """Each node's age in round k, from a search back in time that keeps no ages at all."""
    ages = []
    for node in range(nodes):
        could_have_told, age = {node}, 0
        while source not in could_have_told and age < k:
            age += 1
            graph = graphs[(k - age) % len(graphs)]
            could_have_told |= {s for s, r in graph if r in could_have_told}
        ages.append(age if source in could_have_told else None)
    return ages


def observe(design, node_names, graphs, readings, rounds):
    """Section 4 on `design --json`. readings[k][j] is source j's y. Returns (x, ages) by round."""
    a, t = np.array(design["A"]), np.array(design["T"])
    substates = design["substates"]
    ends = np.cumsum([0] + [substate["size"] for substate in substates])
    parts = [slice(ends[j], ends[j + 1]) for j in range(len(substates))]
    nodes = range(len(node_names))
    z = [np.zeros(len(a)) for _ in nodes]
    tau = [[0 if s["source"] == node_names[i] else None for s in substates] for i in nodes]
    estimates, ages = [], []
    for k in range(rounds):
        estimates.append([t @ z[i] for i in nodes])
        ages.append([row[: len(readings[k])] for row in tau])
        next_z, next_tau = [np.zeros(len(a)) for _ in nodes], [list(row) for row in tau]
        for i in nodes:
            neighbours = sorted(s for s, r in graphs[k % len(graphs)] if r == i)
            for j, (substate, part) in enumerate(zip(substates, parts, strict=True)):
                others = sum(a[part, q] @ z[i][q] for q in parts if q != part)
                if substate["source"] == node_names[i]:
                    surprise = readings[k][j] - np.array(substate["C"]) @ z[i]
                    correction = np.array(substate["gain"]) @ surprise
                    next_z[i][part] = a[part, part] @ z[i][part] + others + correction
                    continue
                informed = [m for m in neighbours if tau[m][j] is not None]
                if tau[i][j] is not None:
                    informed = [m for m in informed if tau[m][j] < tau[i][j]]
                u = min(informed, key=lambda m, j=j: tau[m][j], default=i)
                next_z[i][part] = a[part, part] @ z[u][part] + others
                next_tau[i][j] = None if tau[u][j] is None else tau[u][j] + 1
        z, tau = next_z, next_tau
    return np.array(estimates), np.array(ages, float)  # None becomes NaN
