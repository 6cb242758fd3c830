"""Lays out the error bars' tables, as the firmware's rule/error_bars.py reads them."""

from typing import Any

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.health import Diagnosis, largest_of_class, scale_of

from ..._scenario.model import Model
from ..analysis.error_bars import ErrorBars

_layout = stock_firmware().rule.error_bars
_checks = stock_firmware().diagnosis.checks


def error_bar_file(model: Model, bars: ErrorBars, diagnosis: Diagnosis | None, sets: int) -> bytes:
    """For a mote that holds this many sets of weights, the usual one included."""
    return _File(model, bars, diagnosis).laid_out(bars.rows[:sets])


def _numbers(values: Any) -> Indices:
    bits = np.clip(values, 0, 1e38).astype(np.float32).view(np.uint32).astype(np.int64)
    return np.atleast_1d((bits + 0x8000) >> 16)


def _halves(places: Any) -> Indices:
    return np.stack([np.bitwise_and(places, 0xFFFF), np.right_shift(places, 16)], axis=-1).ravel()


class _File:
    def __init__(self, model: Model, bars: ErrorBars, diagnosis: Diagnosis | None) -> None:
        self._model, self._bars, self._diagnosis = model, bars, diagnosis
        self._sensors = [
            [row for row in np.r_[rows].tolist() if diagnosis and diagnosis.report_at[row] >= 0]
            for rows in bars.readings
        ]
        self._body = bytearray()
        self._places: dict[bytes, int] = {}
        self._ratios: dict[int, Floats] = {}

    def _add(self, *parts: Any) -> int:
        """Returns the place. Tables that are alike are stored once."""
        data = np.concatenate(parts).astype("<u2").tobytes()
        if data not in self._places:
            self._places[data] = len(self._body) // 2
            self._body += data
        return self._places[data]

    def laid_out(self, rows: Indices) -> bytes:
        header = np.zeros(_layout.HEADER, np.int64)
        header[_layout.START_CLASSES] = self._bars.starts.shape[1]
        header[_layout.SCALE_SHIFT] = _checks.SCALE_SHIFT
        header[_layout.BIAS_SHIFT] = _checks.BIAS_SHIFT
        header[_layout.SCALES : _layout.BIASES] = _numbers(scale_of(np.arange(_checks.SCALES + 1)))
        classes = np.arange(1 << 16 - _checks.BIAS_SHIFT)
        header[_layout.BIASES :] = _numbers(largest_of_class(classes))
        self._body = bytearray(2 * (len(header) + 2 * len(self._sensors) + 2 * rows.size))
        sources = [self._source(j) for j in range(len(self._sensors))]
        distinct, firsts, which = np.unique(rows.ravel(), return_index=True, return_inverse=True)
        places = np.array([*map(self._row, distinct, firsts % rows.shape[1])])
        front = np.concatenate([header, _halves(sources), _halves(places[which])])
        self._body[: 2 * len(front)] = front.astype("<u2").tobytes()
        return bytes(self._body)

    def _source(self, j: int) -> int:
        signs, factors = self._bars.signs(j), self._bars.factors_for_gaps(j)
        self._ratios[j] = np.array([self._bars.ratio(j, index) for index in range(len(signs.due))])
        statuses, watches = [], []
        if self._diagnosis:
            statuses = self._diagnosis.status_at[self._sensors[j]].tolist()
            watches = self._diagnosis.watches.get(j, [])
        head = np.zeros(_layout.SOURCE, np.int64)
        head[_layout.INDICES], head[_layout.FACTOR_ROWS] = len(signs.due), len(factors)
        head[_layout.SENSORS], head[_layout.WATCHES] = len(statuses), len(watches)
        place = self._add(np.c_[signs.firsts, signs.due].ravel(), _numbers(factors.ravel()))
        head[_layout.SIGNS_AT :][:2] = _halves(place)
        return self._add(head, statuses, watches)

    def _row(self, row: int, state: int) -> int:
        bars, terms, span = self._bars, self._bars.terms, self._model.range[state]
        sources = np.flatnonzero(terms.counts[:, row]).tolist()
        growth = _numbers(terms.growth[:, :, row])
        ages = 1 + int((growth == growth[:, -1:]).all(axis=0).argmax())
        # The range is given as it is for a state that nothing is known of, so it has more digits.
        coarse = (np.float32(span).view(np.uint32) & np.uint32(0xFFFF0000)).view(np.float32)
        parts = [[len(sources), ages], _numbers([coarse, span - coarse, terms.fresh[row]])]
        for j in sources:
            like = bars.ratio_rows[row]
            ratios = self._ratios[j][:, like]
            ratios = np.where(ratios < 1, _numbers(ratios), _numbers(ratios - 1) + _layout.PLUS_ONE)
            place = self._add(ratios, _numbers(bars.starts[j, :, like]))
            sizes = _numbers([terms.own[j, row], terms.parts[j, row], terms.unheard[j, row]])
            parts += [[j], _halves(place), ratios[:1], sizes, growth[j, :ages]]
            if self._diagnosis:
                sensors = self._sensors[j]
                parts += [_numbers(bars.influences[sensors, row] * self._diagnosis.units[sensors])]
        return self._add(*parts)
