"""Lays out each node's table for diagnosis, as the firmware's diagnosis/checks.py reads it."""

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.health import Diagnosis, largest_of_class, scale_of
from freshmote_sim.reports import ReportLayout

from ..._scenario.model import Model
from ..analysis import gaps
from ..maths import diagnosis
from ..maths.observer import Noise, Observer

_layout = stock_firmware().diagnosis.checks
_LARGEST_MULTIPLIER = 1 << 12  # so that a difference of two readings stays a small int
_LARGEST_SIZE = 1 << 26
_LONGEST_HISTORY = 256
_LEAST_SILENCE = 8  # readings that were due
_COARSEST = 32  # deviations of its noise: a larger change is not taken for the resolution


def health_sizes(model: Model) -> dict[int, int]:
    """By node, in half-words of its report: two for each sensor, or four if that has peers."""
    sizes: dict[int, int] = {}
    if model.settings.diagnose:
        peers = diagnosis.peers_of(model)
        for row, node in _sensors(model):
            sizes[node] = sizes.get(node, 0) + (4 if len(peers[row]) else 2)
    return sizes


def _sensors(model: Model) -> list[tuple[int, int]]:
    owners = model.owners
    return [(row, int(owners[row])) for row in model.sensor_rows]


def lay_out(
    model: Model, observer: Observer, reports: ReportLayout, sensor_units: Floats, max_age: int
) -> Diagnosis | None:
    if not health_sizes(model):
        return None
    return _Layout(model, observer, reports, sensor_units, max_age).diagnosis()


class _Layout:
    def __init__(
        self,
        model: Model,
        observer: Observer,
        reports: ReportLayout,
        sensor_units: Floats,
        max_age: int,
    ) -> None:
        self._model, self._observer, self._max_age = model, observer, max_age
        self._peers = diagnosis.peers_of(model)
        self._repeats = diagnosis.Repeats(model)
        self._innovations = diagnosis.innovation_tests(model, observer)
        self._history = min(1 << (max_age + 1).bit_length(), _LONGEST_HISTORY)
        self._starts = reports.starts
        self._report_at, self._status_at = np.full((2, len(sensor_units)), -1)
        ends = {node: start + 1 for node, start in self._starts.items()}
        for row, node in _sensors(model):
            self._report_at[row], self._status_at[row] = self._starts[node], ends[node]
            ends[node] += 4 if len(self._peers[row]) else 2
        self._exact_multipliers = self._common_scales(sensor_units)
        self._multipliers = np.rint(self._exact_multipliers)
        self._units = sensor_units * 2**16 / abs(self._exact_multipliers)
        self._noises = Noise.floored(model).readings / self._units

    def _common_scales(self, sensor_units: Floats) -> Floats:
        """Multipliers by which peers give the same number for the same state."""
        c = self._model.plant.c * self._model.range
        multipliers = np.full(len(c), float(_LARGEST_MULTIPLIER))
        for row, peers in enumerate(self._peers):
            if len(peers):
                group = np.sort(np.r_[row, peers])
                per_count = sensor_units[group] / (c[group] @ c[group[0]])
                multipliers[row] *= per_count[group == row][0] / abs(per_count).max()
        return multipliers

    def diagnosis(self) -> Diagnosis:
        watched = diagnosis.watched_sensors(self._model, self._observer)
        return Diagnosis(
            [self._table(node) for node in range(len(self._model.nodes))],
            self._report_at,
            self._status_at,
            self._units,
            {number: (self._status_at[rows] + 1).tolist() for number, rows in watched.items()},
            self._model.settings.gate is None,
            self._max_age,
        )

    def _table(self, node: int) -> Indices:
        rows = [row for row in np.r_[self._model.readings_of(node)] if self._report_at[row] >= 0]
        if not rows:
            return np.zeros(0, np.int64)
        header = np.zeros(_layout.HEADER)
        header[_layout.GATE] = min(
            16 * (self._model.settings.gate or diagnosis.PLAIN_GATE), 1 << 14
        )
        header[_layout.SENSORS], header[_layout.REPORT_AT] = len(rows), self._starts[node]
        header[_layout.HISTORY], header[_layout.MAX_AGE] = self._history, self._max_age
        peers: list[Floats] = []
        sensors, state_size = [], 1
        for row in rows:
            sensors.append(sensor := self._sensor(row))
            sensor[_layout.STATE_AT], sensor[_layout.PEERS] = state_size, len(self._peers[row])
            sensor[_layout.PEERS_AT] = (
                len(header) + _layout.SENSOR * len(rows) + _layout.PEER * len(peers)
            )
            peers += [self._peer(row, peer) for peer in self._peers[row]]
            state_size += _layout.SENSOR_STATE + _layout.PEER_STATE * len(self._peers[row])
            state_size += self._history if len(self._peers[row]) else 0
        header[_layout.STATE_SIZE] = state_size
        return np.rint(np.concatenate([header, *sensors, *peers])).astype(np.int64)

    def _sensor(self, row: int) -> Floats:
        plant, unit, noise = self._model.plant, self._units[row], self._noises[row]
        sensor = np.zeros(_layout.SENSOR)
        sensor[_layout.STATUS_AT] = self._status_at[row]
        sensor[_layout.MULTIPLIER] = self._multipliers[row]
        usual_gap = gaps.longest(plant, diagnosis.FALSE_ALARMS)[row]
        sensor[_layout.SILENT_AFTER] = max(usual_gap, _LEAST_SILENCE * plant.every[row])
        # A stated noise includes the rounding, whose deviation is the step over the root of 12.
        sizes = self._repeats.jump(row) / unit, np.sqrt(12) * noise, _COARSEST * noise
        places = [_layout.JUMP, _layout.ASSUMED_STEP, _layout.COARSEST_STEP]
        sensor[places] = np.clip(sizes, 1, _LARGEST_SIZE)
        steps = largest_of_class(2 * np.arange(_layout.STEP_CLASSES) + 1) * unit
        sensor[_layout.LONGEST_RUNS :] = self._repeats.longest_runs(row, steps)
        test = self._innovations.get(row, diagnosis.InnovationTest(0, 1.0, 1.0))
        sensor[_layout.SMOOTHING] = test.smoothing
        sensor[_layout.RESCALING] = 256 * test.rescaling * (row in self._innovations)
        sensor[_layout.SUSPECT_RATIO] = diagnosis.suspect_ratio() * _layout.RATIO_ONE
        # Half a step early, so that the nearest scale is taken.
        ratios = test.ratios_for(scale_of(np.arange(_layout.SCALES) + 0.5))
        sensor[_layout.SCALE_RATIOS : _layout.LONGEST_RUNS] = ratios * _layout.RATIO_ONE
        return sensor

    def _peer(self, row: int, other: int) -> Floats:
        pair = [row, other]
        slips = abs(self._multipliers[pair] / self._exact_multipliers[pair] - 1)
        slip = slips @ (self._model.reading_range[pair] / self._units[pair])
        peer = np.zeros(_layout.PEER)
        peer[_layout.PEER_REPORT_AT] = self._report_at[other]
        peer[_layout.PEER_STATUS_AT] = self._status_at[other]
        tolerance = diagnosis.tolerance(*self._noises[pair]) + slip + (1 << _layout.VOTE_SHIFT)
        peer[_layout.TOLERANCE] = min(tolerance, _LARGEST_SIZE)
        return peer
