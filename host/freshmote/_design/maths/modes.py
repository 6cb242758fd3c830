"""A fused split in modal form, whose sources send only the modes that the fusion needs most.

A mode evolves on its own, so a copy of some of a source's modes can be predicted without the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from freshmote_sim.arrays import Floats, Indices

from . import fusion, splits
from .splits import Layout, Scaled

_CLOSENESS = (1e-7, 1e-4, 1e-3, 1e-2, 1e-1)  # of the eigenvalues' spread; tried in turn
_WORST_CONDITION = 300
_SENSORS_SHARE = 0.1  # of the states' variance, that the sensors' counts for before any is dropped
_LEAK = 1e-12
_UNCOVERED = 1e-8  # the others know a mode this much less well than its source does


def _clusters(a: Floats, closeness: float) -> Iterator[Floats]:
    values, vectors = np.linalg.eig(a.T)
    folded = values.real + 1j * abs(values.imag)  # a conjugate pair is one mode
    apart = abs(folded[:, None] - folded)
    count, labels = connected_components(apart <= closeness * apart.max() + _LEAK)
    for label in range(count):
        members = np.flatnonzero(labels == label)
        vector, is_real = vectors[:, members[0]], not values[members[0]].imag
        if len(members) == 2 - is_real:
            yield np.linalg.qr(np.column_stack([vector.real, vector.imag][: len(members)]))[0].T
            continue

        def is_member(real: float, imag: float, label: int = label) -> bool:
            return bool(labels[abs(folded - complex(real, abs(imag))).argmin()] == label)

        _, basis, size = scipy.linalg.schur(a.T, sort=is_member)
        yield basis[:, :size].T


def separate(a: Floats) -> list[Floats]:
    """Orthonormal rows V per mode, with V a = (V a V') V. Alike ones stay together."""
    for closeness in _CLOSENESS:
        try:
            found = list(_clusters(a, closeness))
        except np.linalg.LinAlgError:
            continue
        stacked = np.vstack(found)
        leak = max(abs(v @ a - v @ a @ v.T @ v).max(initial=0) for v in found)
        is_exact = len(stacked) == len(a) and leak <= _LEAK * abs(a).max()
        if is_exact and np.linalg.cond(stacked) < _WORST_CONDITION:
            return found
    return [np.eye(len(a))]


@dataclass(frozen=True)
class Mode:
    substate: int
    basis: Floats  # rows, in that substate's words


def by_need(layout: Layout, covariance: Floats, sensors: Floats) -> tuple[list[Mode], int]:
    """Every source's modes, the one that the fusion can best do without first; and how many can go
    before some mode would be sent by nobody. The error in these combinations of the states counts
    beside that in the states."""
    modes = [
        Mode(j, basis)
        for j, block in enumerate(layout.blocks)
        for basis in separate(layout.a[block, block])
    ]
    change = scipy.linalg.block_diag(
        *(np.vstack([m.basis for m in modes if m.substate == j]) for j in range(len(layout.sizes)))
    )
    seen = change @ layout.w[: len(change)]
    directions = np.linalg.svd(seen, full_matrices=False)[2][: len(layout.t) - layout.unobserved]
    errors = change @ covariance @ change.T
    t, residual = fusion.with_residual_precision(seen @ directions.T, errors)
    if len(sensors):
        on_sensors = sensors @ directions.T @ t
        states, measured = (np.trace(rows @ errors @ rows.T) for rows in (t, on_sensors))
        t = np.vstack([t, on_sensors * np.sqrt(_SENSORS_SHARE * states / (measured + 1e-300))])
    ends = np.cumsum([len(mode.basis) for mode in modes])
    left = {i: np.arange(end - len(modes[i].basis), end) for i, end in enumerate(ends)}
    dropped = []
    while costs := _costs_per_word(t, residual, np.diag(errors), left):
        dropped.append(least := min(costs, key=costs.__getitem__))
        words = left.pop(least)
        shift = np.linalg.solve(residual[np.ix_(words, words)], residual[words])
        t, residual = t - t[:, words] @ shift, residual - residual[:, words] @ shift
    return [modes[i] for i in (*dropped, *left)], len(dropped)


def _costs_per_word(
    t: Floats, residual: Floats, variances: Floats, left: dict[int, Indices]
) -> dict[int, float]:
    """What the fused variance would gain without each mode, of those that others cover."""
    costs: dict[int, float] = {}
    for size in {len(words) for words in left.values()}:
        numbers = [i for i, words in left.items() if len(words) == size]
        words = np.array([left[i] for i in numbers])
        values, vectors = np.linalg.eigh(residual[words[:, :, None], words[:, None]])
        is_covered = values[:, 0] * variances[words].max(axis=1) > _UNCOVERED
        weights = (np.einsum("xmw,mwv->xmv", t[:, words], vectors) ** 2).sum(axis=0)
        added = (weights / np.where(is_covered[:, None], values, 1)).mean(axis=1)
        costs |= {numbers[at]: float(added[at]) for at in np.flatnonzero(is_covered)}
    return costs


def thinned(plant: Scaled, whole: Layout, modes: list[Mode], dropped: int) -> Layout:
    """Without the first `dropped` modes on air. A source keeps them, after those that it sends."""
    kept = {mode.substate for mode in modes[dropped:]}
    in_order = modes[dropped:] + modes[:dropped]
    rows = {
        whole.sources[j]: [m.basis @ whole.w[whole.blocks[j]] for m in in_order if m.substate == j]
        for j in sorted(kept)
    }
    layout = splits.fused(plant, {node: np.vstack(bases) for node, bases in rows.items()})
    for block, c, (node, bases) in zip(layout.blocks, layout.c, rows.items(), strict=True):
        layout.a[block, block] = scipy.linalg.block_diag(*(v @ plant.a @ v.T for v in bases))
        c[:, block] = plant.sensors[node] @ np.linalg.pinv(layout.w[block])
    sent = [sum(len(m.basis) for m in modes[dropped:] if m.substate == j) for j in sorted(kept)]
    return replace(layout, modes_sent=sent)
