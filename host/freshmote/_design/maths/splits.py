"""The three ways to cut the state into substates. All work on x / range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from ..._errors import DesignError
from ..._scenario.text import quoted
from . import staircase

_MARGIN = 1e-10  # a mode this close to the unit circle is not called stable


@dataclass(frozen=True)
class Scaled:
    """A plant in units of range, and the directions that no sensor sees."""

    a: Floats
    sensors: dict[int, Floats]  # C of each node that has one, in the cascade's order
    unseen: Floats

    @classmethod
    def of(cls, a: Floats, sensors: dict[int, Floats], ranges: Floats) -> "Scaled":
        a = a * ranges / ranges[:, None]
        sensors = {node: c * ranges for node, c in sensors.items() if c.any()}
        everything = np.vstack([a[:0], *sensors.values()])
        return cls(
            a, sensors, staircase.complement(staircase.observed_beyond(a, everything, a[:0]))
        )


@dataclass(frozen=True)
class Layout:
    """z = w x. Substate j has sizes[j] words; the rest of z is the unseen substate."""

    kind: str
    sources: list[int]
    sizes: list[int]
    w: Floats  # (words, states)
    t: Floats  # (states, words); t w = I
    a: Floats  # (words, words)
    c: list[Floats]  # per source, (its readings, words)
    modes_sent: list[int] | None = None  # in modal form: how many of each substate's words travel
    is_narrow: bool = False  # words travel as their upper 16 bits

    @property
    def sent(self) -> list[int]:
        return self.modes_sent or self.sizes

    @cached_property
    def is_shared(self) -> Mask:
        """Per word, whether every node holds it. The others are their source's alone."""
        counts = zip([*self.sizes, self.unobserved], [*self.sent, self.unobserved], strict=True)
        return np.concatenate([np.arange(size) < sent for size, sent in counts])

    @cached_property
    def blocks(self) -> list[slice]:
        ends = np.cumsum([0, *self.sizes]).tolist()
        return [slice(ends[j], ends[j + 1]) for j in range(len(self.sizes))]

    @property
    def unseen(self) -> slice:
        return slice(sum(self.sizes), len(self.a))

    @property
    def unobserved(self) -> int:
        return len(self.a) - sum(self.sizes)

    @cached_property
    def within_blocks(self) -> Mask:
        """True on the diagonal blocks of a."""
        owners = np.repeat(np.arange(len(self.sizes) + 1), [*self.sizes, self.unobserved])
        return owners[:, None] == owners


def require_detectable(a: Floats, unseen: Floats, states: list[str]) -> None:
    values, vectors = np.linalg.eig(unseen @ a @ unseen.T)
    if not len(values) or abs(values).max() < 1 - _MARGIN:
        return
    worst = int(np.argmax(abs(values)))
    weights = abs(unseen.T @ vectors[:, worst])
    homes = [
        states[i] for i in np.argsort(-weights, kind="stable") if weights[i] > weights.max() / 20
    ]
    value = values[worst]
    mode = (
        f"{value.real:.6g}"
        if abs(value.imag) < 1e-7
        else f"{value.real:.4g} ± {abs(value.imag):.4g}i"
    )
    raise DesignError(
        f"node.C: the plant is not detectable: no sensor sees its mode {mode} per round, which "
        f"does not decay and lives in {', '.join(map(quoted, homes[:12]))}; "
        "add a sensor on one of those states"
    )


def _tidy(matrix: Floats) -> Floats:
    """Round-off made exactly zero, so that the motes can skip it."""
    return np.where(abs(matrix) > 1e-15 * abs(matrix).max(initial=0), matrix, 0.0)


def _orthogonal(kind: str, plant: Scaled, bases: dict[int, Floats]) -> Layout:
    seen = np.vstack([plant.a[:0], *bases.values()])
    w = np.vstack([seen, staircase.complement(seen)])
    c = [_tidy(plant.sensors[node] @ w.T) for node in bases]
    sizes = [len(basis) for basis in bases.values()]
    layout = Layout(kind, list(bases), sizes, w, w.T, _tidy(w @ plant.a @ w.T), c)
    for block, rows in zip(layout.blocks, c, strict=True):
        beyond = block.stop if kind == "cascade" else len(seen)
        layout.a[block, beyond:] = rows[:, beyond:] = 0
    return layout


def cascade(plant: Scaled) -> Layout:
    """The paper's Lemma 1: each node takes what it observes beyond the nodes before it."""
    known = plant.unseen
    bases = {}
    for node, c in plant.sensors.items():
        if len(basis := staircase.observed_beyond(plant.a, c, known)):
            bases[node] = basis
            known = np.vstack([known, basis])
    return _orthogonal("cascade", plant, bases)


def shared(plant: Scaled) -> Layout:
    """Directions are handed out breadth first: rows of C, then those times A, strongest first."""
    known = plant.unseen
    candidates = staircase.unit_rows(np.vstack(list(plant.sensors.values())))
    owners = np.repeat(list(plant.sensors), [len(c) for c in plant.sensors.values()])
    floor = staircase.FAINT
    handed_to: list[int] = []
    while len(candidates):
        directions, givers = staircase.strongest_first(candidates, known, floor)
        known = np.vstack([known, directions])
        candidates, owners, floor = (
            directions @ plant.a,
            owners[givers],
            staircase.coupling_floor(plant.a),
        )
        handed_to += owners.tolist()
    seen = known[len(plant.unseen) :]
    bases = {node: seen[np.equal(handed_to, node)] for node in plant.sensors if node in handed_to}
    return _orthogonal("shared", plant, bases)


def observed_alone(plant: Scaled, node: int) -> Floats:
    return staircase.observed_beyond(plant.a, plant.sensors[node], plant.unseen)


def fused(plant: Scaled, bases: dict[int, Floats]) -> Layout:
    """Each node takes all that it observes alone. t is a plain average, until weights are found."""
    stacked = np.vstack(list(bases.values()))
    unseen = staircase.complement(staircase.strongest_first(stacked, plant.a[:0], 1e-5)[0])
    w = np.vstack([stacked, unseen])
    t = np.linalg.pinv(w).astype(float)
    sizes = [len(basis) for basis in bases.values()]
    c = [np.zeros((len(plant.sensors[node]), len(w))) for node in bases]
    layout = Layout("fused", list(bases), sizes, w, t, np.zeros((len(w), len(w))), c)
    for block, rows, (node, basis) in zip(layout.blocks, c, bases.items(), strict=True):
        layout.a[block, block] = _tidy(basis @ plant.a @ basis.T)
        rows[:, block] = _tidy(plant.sensors[node] @ basis.T)
    layout.a[layout.unseen] = unseen @ plant.a @ t
    return layout
