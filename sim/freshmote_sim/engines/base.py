"""What an engine takes and gives."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from freshmote_fw import formats

from ..arrays import Ages, Fates, Indices, Mask, Words
from ..tables import Tables
from ..world import Plant, RoundInputs


@dataclass(frozen=True)
class EngineInputs:
    first: int
    readings: Words  # (rounds, readings), from the operating point; in integers, as a mote has them
    fates: Fates  # (rounds, readings): what a mote makes of them before its gate
    usable: Indices  # (rounds, nodes): how many of its readings count
    delivered: Mask
    on: Mask
    clipped: int  # simulated readings of sources that did not fit 32 bits

    @classmethod
    def of(cls, world: RoundInputs, plant: Plant, tables: Tables) -> "EngineInputs":
        with np.errstate(all="ignore"):
            deviations = world.readings - plant.zeros
            counts = np.rint(deviations / tables.sensor_units)
        sensors = np.diff(tables.reading_bounds)
        fates = np.zeros(counts.shape, np.uint8)
        usable, clipped = np.where(world.on, sensors, 0), 0
        low, high = tables.limits.T
        if counts.size and not (low.max() < counts.min() and counts.max() < high.min()):
            counts = counts.clip(-formats.FULL_SCALE, formats.FULL_SCALE)
            fates[abs(counts) == formats.FULL_SCALE] = formats.READING_OUT_OF_SCALE
            fates[(counts < low) | (counts > high)] = formats.READING_INVALID
            fates[np.isnan(counts)] = formats.READING_MISSING
            starts = tables.reading_bounds[:-1][sensors > 0]
            usable[:, sensors > 0] = np.add.reduceat(fates == formats.READING_USED, starts, axis=1)
            usable *= world.on
            if world.truth is not None:
                of_sources = fates[:, np.repeat(tables.own >= 0, sensors)]
                clipped = int((of_sources == formats.READING_OUT_OF_SCALE).sum())
            counts[np.isnan(counts)] = formats.NO_VALUE
        readings = counts.astype(np.int32) if tables.is_integer else deviations
        return cls(world.first, readings, fates, usable, world.delivered, world.on, clipped)

    @property
    def sensed(self) -> Mask:
        return self.usable > 0


@dataclass(frozen=True)
class EngineOutputs:
    """Each round's values before its update. Those of a node that is off mean nothing."""

    estimates: Words  # (rounds, nodes, states), in counts from the operating point
    ages: Ages  # (rounds, nodes, sources), uint16
    uncertainty_indices: Indices  # (rounds, nodes, sources): how sure each copy's source was
    uptimes: Indices  # (rounds, nodes): rounds since each mote started; they saturate like ages
    fates: Fates  # (rounds, readings)
    reports: Indices  # (rounds, nodes, half-words): all nodes' reports, as each holds them
    saturated: int

    @classmethod
    def joined(cls, parts: list["EngineOutputs"]) -> "EngineOutputs":
        arrays = [field.name for field in fields(cls) if field.name != "saturated"]
        whole = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
        return cls(**whole, saturated=sum(part.saturated for part in parts))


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
