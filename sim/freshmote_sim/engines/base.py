"""What an engine takes and gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Ages, Mask, Words
from ..tables import Tables
from ..world import Plant, RoundInputs

_INT32 = np.iinfo(np.int32)


@dataclass(frozen=True)
class EngineInputs:
    first: int
    readings: Words  # (rounds, readings), in counts from the operating point
    sensed: Mask  # (rounds, nodes): the node has every one of its readings
    delivered: Mask
    on: Mask
    clipped: int  # readings of sources that did not fit 32 bits

    @classmethod
    def of(cls, world: RoundInputs, plant: Plant, tables: Tables) -> "EngineInputs":
        with np.errstate(all="ignore"):
            readings = (world.readings - plant.c @ plant.offset) / tables.reading_units
        counts = np.diff(tables.reading_bounds)
        sensed = world.on & (counts > 0)
        missing = np.isnan(readings)
        if missing.any():
            readings[missing] = 0
            starts = tables.reading_bounds[:-1][counts > 0]
            sensed[:, counts > 0] &= ~np.logical_or.reduceat(missing, starts, axis=1)
        clipped = 0
        if tables.is_integer:
            np.rint(readings, out=readings)
            if readings.size and max(readings.max(), -readings.min()) > _INT32.max:
                used = np.repeat(sensed & (tables.own >= 0), counts, axis=1)
                clipped = int((used & ((readings > _INT32.max) | (readings < _INT32.min))).sum())
                readings = readings.clip(_INT32.min, _INT32.max)
            readings = readings.astype(np.int32)
        return cls(world.first, readings, sensed, world.delivered, world.on, clipped)


@dataclass(frozen=True)
class EngineOutputs:
    """Each round's values before its update. Those of a node that is off mean nothing."""

    estimates: Words  # (rounds, nodes, states), in counts from the operating point
    ages: Ages  # (rounds, nodes, sources), uint16
    saturated: int


class Engine:
    """Use as a context manager: some engines hold processes."""

    longest_step: int | None = None  # rounds per call, where more would freeze the progress bar

    def advance(self, inputs: EngineInputs) -> EngineOutputs:
        raise NotImplementedError

    def measurements(self) -> dict[str, Any]:
        """What this engine adds to the summary."""
        return {}

    def close(self) -> None:
        pass

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
