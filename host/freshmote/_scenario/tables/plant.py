"""The [plant] and [truth] tables."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats

from .. import limits
from ..section import Section
from ..text import quoted
from . import sampling
from .inputs import Input
from .matrices import Matrices, Spread, covariance, in_state_order

_NOISE_KEYS = ("noise", "Q", "Qc")
TRUTH_KEYS = ("time", "A", "offset", "x0", "constant", *_NOISE_KEYS)
PLANT_KEYS = ("states", "units", "range", *TRUTH_KEYS)


@dataclass(frozen=True)
class Dynamics:
    """Over one round, with the inputs as further states."""

    a: Floats
    offset: Floats
    x0: Floats
    constant: Floats
    noise: Spread
    is_continuous: bool


def parse_states(plant: Section, matrices: Matrices) -> list[str]:
    rows, columns = matrices.get(plant, "A").values.shape
    if rows != columns:
        raise plant.error("A", f"is {rows} x {columns}; it must be square, with a row per state")
    if rows > limits.STATES:
        raise plant.error("A", f"has {rows} states, past the limit of {limits.STATES}; reduce it")
    default = [f"x{i + 1}" for i in range(rows)]
    states = [plant.name("states", name) for name in plant.items("states", '["a", "b"]', default)]
    if len(states) != rows:
        raise plant.error("states", f"has {len(states)} names but A has {rows} states; name each")
    for name, count in Counter(states).items():
        if count > 1:
            raise plant.error("states", f"two states are named {quoted(name)}; rename one")
    return states


def parse_ranges(plant: Section, states: int) -> Floats:
    ranges = plant.vector("range", states, "state")
    if not ((ranges > 1e-100) & (ranges < 1e100)).all():
        raise plant.error("range", "must be above 0; give how far each state can be from offset")
    return ranges


def parse_units(table: Section, states: int, key: str = "units", per: str = "state") -> list[str]:
    units = [table.name(key, unit) if unit != "" else "" for unit in table.one_or_more(key)]
    if len(units) not in (0, 1, states):
        raise table.error(key, f"has {len(units)} labels; give one, or one per {per}")
    return units if len(units) == states else (units or [""]) * states


def truth_section(top: Section, plant: Section) -> Section:
    """[truth], with what it leaves out taken from [plant]."""
    truth = top.table("truth", TRUTH_KEYS)
    replaced = _NOISE_KEYS if any(key in truth for key in _NOISE_KEYS) else ()
    values = {
        key: truth.get(key, None if key in replaced else plant.get(key)) for key in TRUTH_KEYS
    }
    return Section(values, truth.prefix, TRUTH_KEYS)


def parse_dynamics(
    plant: Section,
    matrices: Matrices,
    states: list[str],
    ranges: Floats,
    inputs: list[Input],
    period: float,
) -> Dynamics:
    n, m = len(states), len(inputs)
    a = stated = _square(plant, "A", matrices, states)
    pushes = np.column_stack([*(u.b for u in inputs), plant.vector("constant", n, "state", 0.0)])
    is_continuous = plant.keyword("time", ("discrete", "continuous")) == "continuous"
    if is_continuous:
        a = sampling.transition(stated, ranges, period)
        pushes = sampling.held(stated, pushes, ranges, period)
    with np.errstate(all="ignore"):
        if not (abs(a) * ranges / ranges[:, None]).max() < 1e30:
            raise plant.error("A", "grows too far in one round; check its units, and the period")
        sizes = (abs(pushes) * [*(u.range for u in inputs), 1] / ranges[:, None]).max(axis=0)
    keys = [*((u.section, "B") for u in inputs), (plant, "constant")]
    for (section, key), size in zip(keys, sizes, strict=True):
        if not size < 1e30:
            raise section.error(key, "moves the plant too far in one round; check its units")
    given = plant.one_of(*_NOISE_KEYS)
    if given == "Qc" and not is_continuous:
        raise plant.error("Qc", 'is for time = "continuous"; give one round\'s covariance as Q')
    if given in ("Q", "Qc"):
        q = covariance(plant, given, _square(plant, given, matrices, states), n, "state")
        noise = Spread.of(sampling.accumulated(stated, q, ranges, period) if "Qc" in plant else q)
    else:
        noise = Spread(plant.deviations("noise", n, "state"))
    offset, rest = plant.vector("offset", n, "state", 0.0), [u.offset for u in inputs]
    return Dynamics(
        a=np.block([[a, pushes[:, :m]], [np.zeros((m, n)), np.eye(m)]]),
        offset=np.r_[offset, rest],
        x0=np.r_[plant.vector("x0", n, "state", offset), rest],
        constant=np.r_[pushes[:, m], np.zeros(m)],
        noise=Spread.joined([noise, Spread(np.array([u.change for u in inputs]))]),
        is_continuous=is_continuous,
    )


def _square(plant: Section, key: str, matrices: Matrices, states: list[str]) -> Floats:
    matrix = matrices.get(plant, key)
    rows, columns = matrix.values.shape
    if not rows == columns == len(states):
        raise plant.error(
            key, f"is {rows} x {columns}; give a row and a column for each of {len(states)} states"
        )
    labels = (matrix.row_labels, matrix.column_labels)
    row_order, column_order = (in_state_order(plant, key, side, states) for side in labels)
    if row_order != column_order and not all(set(side or ()) & set(states) for side in labels):
        raise plant.error(
            key,
            "only one side is labelled, and not in the order of plant.states, so the other's order "
            "is unclear; label both rows and columns",
        )
    return np.ascontiguousarray(matrix.values[row_order][:, column_order])
