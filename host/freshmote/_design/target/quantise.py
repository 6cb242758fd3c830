"""The observer in 32-bit integers: a unit for every word, and a shift for every row."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.health import Diagnosis
from freshmote_sim.reports import ReportLayout
from freshmote_sim.tables import GainTable, Matrix, Tables

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from ..analysis import error_prediction
from ..analysis.certificate import Propagation
from ..analysis.link_sample import LinkSample
from ..maths import gains
from ..maths.diagnosis import PLAIN_GATE
from ..maths.observer import Noise, Observer, remedy
from ..maths.schedule import Schedule, has_uncertainty, injection_at_start
from . import gain_table
from .gain_table import TooLargeError

_FULL_SCALE = 2.0**31
_MARGIN = 2  # over the predicted peak: other links will give other transients
_SIGMAS = 6
_KERNEL_SHARE = 4 * 2**formats.MIN_SHIFT / formats.ROW_SUM_LIMIT
# Of range, at _check's estimate, which is some ten times too high. The paper's gains promise zero.
_NEGLIGIBLE_ROUNDING = {"kalman": 1e-3, "rate": 1e-4, "deadbeat": 1e-4}
_USELESS_ROUNDING = 1e-2
_NARROW_SHARE = 0.25  # of a state's error, which that raises by 3%


def integer_matrix(real: Floats, constants: Floats | None = None) -> Matrix:
    """Each row gets the largest shift that keeps its absolute sum within the kernel's limit."""
    if constants is not None:
        whole = integer_matrix(np.column_stack([real, constants / formats.ONE]))
        return Matrix(whole.values[:, :-1], whole.shifts, whole.values[:, -1])
    room = formats.ROW_SUM_LIMIT - real.shape[1]
    with np.errstate(all="ignore"):
        shifts = np.minimum(np.floor(np.log2(room / abs(real).sum(axis=1))), formats.MAX_SHIFT)
    if not (shifts >= formats.MIN_SHIFT).all():
        raise TooLargeError
    shifts = shifts.astype(np.int64)
    return Matrix(np.rint(np.ldexp(real, shifts[:, None])).astype(np.int64), shifts)


def _reading_peaks(model: Model) -> Floats:
    return model.reading_range + _SIGMAS * model.plant.reading_noise


def _gates(model: Model, rows: slice) -> Floats:
    """An input is never gated."""
    gate = model.settings.gate or PLAIN_GATE * model.settings.diagnose
    return np.where(model.plant.is_input[rows], 0.0, gate)


def sensor_units_of(model: Model) -> Floats:
    return _units(_reading_peaks(model))


def float_tables(
    model: Model,
    observer: Observer,
    schedules: list[Schedule],
    fusion: FusionPlan,
    max_age: int,
    reports: ReportLayout,
    diagnosis: Diagnosis | None,
) -> Tables:
    layout, plant = observer.layout, model.plant
    constants = layout.w @ (plant.constant / model.range) if plant.constant.any() else None
    predict = Matrix.of_floats(layout.a, constants)
    sensor_units = sensor_units_of(model)
    with np.errstate(over="ignore"):
        limits = np.rint((model.valid - plant.zeros[:, None]) / sensor_units[:, None])
    return Tables(
        bounds=np.cumsum([0, *layout.sizes]),
        sent=np.array(layout.sent),
        is_narrow=layout.is_narrow,
        sources=np.array(layout.sources),
        reading_bounds=plant.reading_bounds,
        predict=predict,
        corrections=[
            Matrix.of_floats(rows, None if observer.is_current else predict.rows(block).constants)
            for rows, block in zip(observer.corrections(), layout.blocks, strict=True)
        ],
        gain_tables=[
            GainTable(
                Matrix.of_floats(np.hstack([-c, np.eye(len(c))])),
                gain_table.lay_out(schedule, _gates(model, rows), None),
            )
            if schedule.tracks
            else None
            for schedule, c, rows in zip(schedules, layout.c, observer.readings, strict=True)
        ],
        has_uncertainty=has_uncertainty(model),
        is_current=model.settings.is_current,
        passes=model.settings.passes,
        read_out=Matrix.of_floats(model.range[:, None] * layout.t),
        fusion=fusion,
        fused_read_outs=[Matrix.of_floats(model.range[:, None] * one.t) for one in fusion.weights],
        weight_counts=np.full(len(model.nodes), len(fusion.weights)),
        max_age=max_age,
        state_units=np.ones(len(model.states)),
        reading_units=np.ones(len(plant.c)),
        sensor_units=sensor_units,
        limits=limits.clip(-formats.FULL_SCALE, formats.FULL_SCALE).astype(np.int64),
        reports=reports,
        diagnosis=diagnosis,
    )


def _units(peaks: Floats) -> Floats:
    """Powers of two, so that whole numbers and binary fractions stay exact."""
    return np.exp2(np.ceil(np.log2(np.where(peaks > 0, peaks, 1) * _MARGIN / _FULL_SCALE)))


@dataclass(frozen=True)
class Quantised:
    tables: Tables
    exact: Tables
    word_units: Floats
    headroom: Floats  # per state: the multiple of its range at which something first saturates

    @classmethod
    def of(
        cls,
        model: Model,
        observer: Observer,
        schedules: list[Schedule],
        exact: Tables,
        link_sample: LinkSample,
    ) -> "Quantised":
        """Raises DesignError if 32 bits cannot hold the design."""
        layout = observer.layout
        covariance = observer.fresh_covariance(Noise.stated(model))
        with np.errstate(all="ignore"):
            variances = np.r_[np.diag(covariance), ((layout.t @ covariance) * layout.t).sum(axis=1)]
            injections = partial(injection_at_start, observer, schedules)
            peaks = error_prediction.start_up_peaks(observer, link_sample, injections)
            pushes = layout.w @ (model.plant.constant / model.range)
            peaks += _SIGMAS * np.sqrt(abs(variances)) + abs(np.r_[pushes, layout.t @ pushes])
        if not peaks.max() < 1e30:
            raise _refusal(model, observer, "overflow")
        word_peaks, state_peaks = np.split(peaks, [exact.words])
        state_peaks = state_peaks * model.range
        for weights, matrix in zip(exact.fusion.weights, exact.fused_read_outs, strict=True):
            # Words seldom peak together. Whatever they do, the row must fit the kernel.
            share = 1 / _MARGIN / 4 if len(weights.sources) <= 1 else _KERNEL_SHARE
            state_peaks = np.maximum(state_peaks, share * abs(matrix.values) @ word_peaks)
        reading_peaks = _reading_peaks(model)
        z, x, y = _units(word_peaks), _units(state_peaks), exact.sensor_units
        try:
            tables = _integer_tables(model, schedules, exact, z, x)
        except TooLargeError as error:
            raise _refusal(model, observer, "overflow") from error
        margins = np.r_[z / word_peaks, y / np.maximum(reading_peaks, 1e-300), x / state_peaks]
        touches = abs(np.vstack([layout.w, model.plant.c, np.eye(len(x))])) > 1e-12
        headroom = _FULL_SCALE * np.where(touches, margins[:, None], np.inf).min(axis=0)
        quantised = cls(tables, exact, z, headroom)
        quantised._check(model, observer, np.sqrt(abs(variances[exact.words :])))
        if layout.is_narrow:
            quantised._check_narrow(model, observer, link_sample)
        return quantised

    def _as_run(
        self, matrix: Matrix, exact: Matrix, rows: Floats, columns: Floats
    ) -> tuple[Floats, Floats]:
        """A table in real units, and the most that one use of it strays from the exact one."""
        real = matrix.real() * rows[:, None] / columns
        slip = rows / 2 + abs(real - exact.values) @ columns * _FULL_SCALE
        if matrix.constants is not None:
            slip += rows * np.ldexp(formats.ONE / 2, -matrix.shifts)
        return real, slip

    def _dynamics(self) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        tables, z = self.tables, self.word_units
        coast, coasting_slip = self._as_run(tables.predict, self.exact.predict, z, z)
        correct, correcting_slip = coast.copy(), coasting_slip.copy()
        narrowing = self._narrow_steps / 2 * tables.is_narrow
        for j, source in enumerate(tables.sources):
            block, y = tables.blocks[j], tables.reading_units[tables.readings_of(source)]
            pair = tables.corrections[j], self.exact.corrections[j]
            real, slip = self._as_run(*pair, z[block], np.r_[z, y])
            correct[block] = real[:, : len(z)]
            correcting_slip[block] = slip + abs(real[:, len(z) :]) @ y / 2
            if tables.is_current:  # it corrects a prediction, and its copies are rounded at once
                correcting_slip[block] += abs(correct[block]) @ coasting_slip + narrowing[block]
                correct[block] = correct[block] @ coast
        coasting_slip += narrowing if tables.is_current else abs(coast) @ narrowing
        return coast, correct, (coasting_slip, correcting_slip)

    def propagation(self, disturbed: bool) -> Propagation:
        coast, correct, slips = self._dynamics()
        *blocks, unseen = self.tables.blocks
        return Propagation(coast, correct, blocks, unseen, slips if disturbed else None)

    def rounding_bound(self) -> Floats:
        """The most that each state's estimate can differ from the float engine's, in its units."""
        tables = self.tables
        pair = tables.read_out, self.exact.read_out
        t, slip = self._as_run(*pair, tables.state_units, self.word_units)
        words = self.propagation(disturbed=True).error_bound(tables.max_age)
        with np.errstate(all="ignore"):
            return np.where(t != 0, abs(t) * words, 0).sum(axis=1) + slip

    def _check(self, model: Model, observer: Observer, noise_error: Floats) -> None:
        """The rounded design must keep its poles, and its rounding must not matter."""
        _, correct, _ = self._dynamics()
        limit = model.settings.rate or 1.0
        for j, block in enumerate(observer.layout.blocks):
            if gains.radius(correct[block, block]) >= limit:
                raise _refusal(model, observer, f"leave a pole outside {limit:g}", j)
        unseen = observer.layout.unseen
        if gains.radius(correct[unseen, unseen]) >= 1:
            raise DesignError(
                "plant.A: a mode that no sensor sees decays too slowly for 32 bits to tell; "
                "add a sensor that sees it, or lengthen the period"
            )
        t = observer.layout.t
        # The expected size with the state at its range; the worst case is often 1,000 times that.
        coefficients = (correct - observer.closed_loop) @ observer.layout.w
        readings = observer.injection * observer.of_sources(self.tables.reading_units) / 2
        slips = np.hstack([coefficients, readings, np.diag(self.word_units / 2)])
        covariance = gains.settled_covariance(correct, slips @ slips.T)
        rounding = np.sqrt(abs(((t @ covariance) * t).sum(axis=1)))
        rounding = (rounding + self.tables.state_units / model.range / 2).max()
        negligible = _NEGLIGIBLE_ROUNDING[model.settings.gains]
        if not rounding <= np.clip(noise_error.max() / 10, negligible, _USELESS_ROUNDING):
            raise _refusal(model, observer, f"add errors of about {rounding:.1g} of range")

    @property
    def _narrow_steps(self) -> Floats:
        """What a count is worth in each word on air; 0 in the unseen ones, which stay at home."""
        return self.word_units * 2.0**16 * (np.arange(self.tables.words) < self.tables.bounds[-1])

    def _check_narrow(self, model: Model, observer: Observer, link_sample: LinkSample) -> None:
        """Rounding at each hop must stay too small for the error bars to need it."""
        layout = observer.layout
        hops = min(len(model.nodes), 1 + link_sample.settled_ages.mean() / model.radio.every)
        slips = np.diag(self._narrow_steps * np.sqrt(hops / 12))
        # Other substates take it in through the cross terms: as noise, or as a bias if it lasts.
        pulls = np.where(layout.within_blocks, 0, observer.closed_loop) @ slips
        biases = np.linalg.solve(np.eye(len(slips)) - observer.closed_loop, pulls)
        added = slips**2 + biases @ biases.T
        added += gains.settled_covariance(observer.closed_loop, pulls @ pulls.T)
        rounding, error = (
            ((layout.t @ covariance) * layout.t).sum(axis=1)
            for covariance in (added, observer.fresh_covariance(Noise.floored(model)))
        )
        if not (rounding <= _NARROW_SHARE**2 * error).all():
            state = quoted(model.states[int(np.argmax(rounding - _NARROW_SHARE**2 * error))])
            raise DesignError(f"16-bit words are too coarse for {state}; narrow its plant.range")

    def with_weight_counts(self, counts: Indices) -> "Quantised":
        tables, exact = (replace(t, weight_counts=counts) for t in (self.tables, self.exact))
        return replace(self, tables=tables, exact=exact)


def _rounded(matrix: Matrix, rows: Floats, columns: Floats) -> Matrix:
    constants = None if matrix.constants is None else matrix.constants / rows
    return integer_matrix(matrix.values * columns / rows[:, None], constants)


def _integer_tables(
    model: Model, schedules: list[Schedule], exact: Tables, z: Floats, x: Floats
) -> Tables:
    y = exact.sensor_units

    def integer_gains(j: int, table: GainTable) -> GainTable:
        rows = exact.readings_of(exact.sources[j])
        operands = np.r_[z, y[rows]]
        units = 2 * y[rows]  # a reading and its prediction may be at opposite ends of the scale
        words = gain_table.lay_out(schedules[j], _gates(model, rows), (z[exact.blocks[j]], units))
        return GainTable(_rounded(table.innovations, units, operands), words)

    return replace(
        exact,
        predict=_rounded(exact.predict, z, z),
        gain_tables=[
            table and integer_gains(j, table) for j, table in enumerate(exact.gain_tables)
        ],
        corrections=[
            _rounded(matrix, z[exact.blocks[j]], np.r_[z, y[exact.readings_of(exact.sources[j])]])
            for j, matrix in enumerate(exact.corrections)
        ],
        read_out=_rounded(exact.read_out, x, z),
        fused_read_outs=[_rounded(matrix, x, z) for matrix in exact.fused_read_outs],
        state_units=x,
        reading_units=y,
    )


def _refusal(model: Model, observer: Observer, harm: str, j: int | None = None) -> DesignError:
    sizes = observer.gain_sizes(model)
    j = int(np.argmax(sizes)) if j is None else j
    return DesignError(
        f"observer.gains: node {quoted(model.nodes[observer.layout.sources[j]].name)} needs a gain "
        f"of {sizes[j]:.1e}, and 32-bit integers would {harm}; {remedy(model)}; "
        "--engine float still runs this design"
    )
