"""Numba's version of rounds.run_rounds. Imported only on demand: Numba is slow to load.

The inner operations are written as LLVM vector code, because the loop vectoriser does badly
on loops as short as a substate. LLVM splits the vectors to fit whatever processor this is.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from freshmote_bridge.toolchain import firmware_sources

from . import exchange, fusion, gain_schedules, observer, panels, reports, rounds
from .panels import HIGHEST, LANES, LOWEST

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _lanes(element: Any, count: int = LANES) -> Any:
    return ir.VectorType(element, count)


class _Array(NamedTuple):
    """The element's type goes beside the pointer, since LLVM's pointers no longer carry it."""

    data: Any
    element: Any


class _Emitter:
    """Unchecked access to a call's arrays, and vector operations on them."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            _Array(
                context.make_array(kind)(context, builder, value).data,
                context.get_data_type(kind.dtype),
            )
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def _place(self, array: _Array, at: Any) -> Any:
        return self.builder.gep(array.data, [at], source_etype=array.element)

    def _vector_place(self, array: _Array, at: Any) -> Any:
        place = self._place(array, at)
        if place.type.is_opaque:
            return place
        return self.builder.bitcast(place, _lanes(array.element).as_pointer())

    def item(self, array: _Array, at: Any) -> Any:
        return self.builder.load(self._place(array, at), typ=array.element)

    def index(self, array: _Array, at: Any) -> Any:
        return self.builder.zext(self.item(array, at), _I64)

    def load(self, array: _Array, at: Any) -> Any:
        return self.builder.load(self._vector_place(array, at), align=2, typ=_lanes(array.element))

    def store(self, vector: Any, array: _Array, at: Any) -> None:
        self.builder.store(vector, self._vector_place(array, at), align=2)

    def spread(self, value: Any, count: int = LANES) -> Any:
        empty = _lanes(value.type, count)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _I32(0))
        return self.builder.shuffle_vector(first, empty, _lanes(_I32, count)(None))

    def times(self, weights: Any, operand: Any) -> Any:
        """Both are cut to the low halves of their lanes: so written, it is one instruction."""
        builder, half = self.builder, self.spread(_I64(32))
        operands = builder.bitcast(self.spread(operand, 2 * LANES), weights.type)
        return builder.mul(*(builder.ashr(builder.shl(v, half), half) for v in (weights, operands)))

    def shift_and_clamp(self, sums: Any, shifts: Any) -> tuple[Any, Any]:
        builder = self.builder
        lowest, highest = (self.spread(_I64(value)) for value in (LOWEST, HIGHEST))
        rounded = builder.ashr(sums, shifts)
        kept = builder.select(builder.icmp_signed("<", rounded, lowest), lowest, rounded)
        kept = builder.select(builder.icmp_signed(">", kept, highest), highest, kept)
        changed = builder.bitcast(builder.icmp_signed("!=", kept, rounded), ir.IntType(LANES))
        return builder.trunc(kept, _lanes(_I32)), builder.zext(builder.ctpop(changed), _I64)


def _emit_panel(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    emit = _Emitter(context, builder, signature, arguments)
    spans, columns, coefficients, shifts, halves, *rest = emit.arguments
    panel, z, own_at, donor_at, out, out_at = rest
    first, first_own, end, row = (
        emit.index(spans, builder.add(builder.mul(panel, _I64(4)), _I64(i))) for i in range(4)
    )
    is_float = isinstance(z.element, ir.DoubleType)
    lanes_at = builder.mul(panel, _I64(LANES))
    total = cgutils.alloca_once_value(builder, emit.load(halves, lanes_at))
    skew = builder.sub(builder.add(donor_at, emit.index(columns, first)), first)
    for start, stop, place in (
        (first, first_own, lambda column: builder.add(skew, column)),
        (first_own, end, lambda column: builder.add(own_at, emit.index(columns, column))),
    ):
        with cgutils.for_range_slice(builder, start, stop, _I64(1)) as (column, _):
            operand = emit.item(z, place(column))
            weights = emit.load(coefficients, builder.mul(column, _I64(LANES)))
            if is_float:
                product = builder.fmul(weights, emit.spread(operand))
                added = builder.fadd(builder.load(total), product)
            else:
                added = builder.add(builder.load(total), emit.times(weights, operand))
            builder.store(added, total)
    result, saturated = builder.load(total), _I64(0)
    if not is_float:
        result, saturated = emit.shift_and_clamp(result, emit.load(shifts, lanes_at))
    emit.store(result, out, builder.add(out_at, row))
    return saturated


def _emit_least(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    emit = _Emitter(context, builder, signature, arguments)
    keys, at, offers, offers_at, tag = emit.arguments
    ages = builder.zext(emit.load(offers, offers_at), _lanes(_I32))
    tags = emit.spread(builder.trunc(tag, _I32))
    offered = builder.or_(builder.shl(ages, emit.spread(_I32(16))), tags)
    held = emit.load(keys, at)
    emit.store(builder.select(builder.icmp_unsigned("<", offered, held), offered, held), keys, at)
    return context.get_dummy_value()


def _emit_copy(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    emit = _Emitter(context, builder, signature, arguments)
    dest, at, source, source_at = emit.arguments
    emit.store(emit.load(source, source_at), dest, at)
    return context.get_dummy_value()


# Numba matches these functions by their parameters, annotations included, so they have none.
@intrinsic
def _panel(typing, spans, columns, weights, shifts, halves, panel, z, own, donor, out, at):  # type: ignore[no-untyped-def]
    kinds = (spans, columns, weights, shifts, halves, panel, z, own, donor, out, at)
    return types.int64(*kinds), _emit_panel


@intrinsic
def _least(typing, keys, at, offers, offers_at, tag):  # type: ignore[no-untyped-def]
    return types.none(keys, at, offers, offers_at, tag), _emit_least


@intrinsic
def _copy(typing, dest, at, source, source_at):  # type: ignore[no-untyped-def]
    return types.none(dest, at, source, source_at), _emit_copy


@intrinsic
def _pointer(typing, array):  # type: ignore[no-untyped-def]
    return types.CPointer(array.dtype)(array), lambda *call: _Emitter(*call).arguments[0].data


_OPTIONS = {"_nrt": False}  # nothing here allocates, and reference counts would cost a third
_INLINED = {**_OPTIONS, "forceinline": True}


@overload(panels.apply_panel, jit_options=_INLINED)
def _apply_panel(p, panel, z, own, donor, out, at):  # type: ignore[no-untyped-def]
    return lambda p, panel, z, own, donor, out, at: _panel(
        p.spans, p.columns, p.coefficients, p.shifts, p.halves, panel, z, own, donor, out, at
    )


@overload(panels.keep_least, jit_options=_INLINED)
def _keep_least(keys, at, offers, offers_at, tag):  # type: ignore[no-untyped-def]
    return lambda keys, at, offers, offers_at, tag: _least(keys, at, offers, offers_at, tag)


@overload(panels.copy_lanes, jit_options=_INLINED)
def _copy_lanes(dest, at, source, source_at):  # type: ignore[no-untyped-def]
    return lambda dest, at, source, source_at: _copy(dest, at, source, source_at)


@overload(panels.unchecked, jit_options=_INLINED)
def _unchecked(array):  # type: ignore[no-untyped-def]
    return lambda array: _pointer(array)


@overload(panels.add_product, jit_options=_INLINED, strict=False)
def _add_product(z, at, gain, innovation, shift):  # type: ignore[no-untyped-def]
    return panels.add_floats if isinstance(z.dtype, types.Float) else panels.add_integers


for _helper in (*observer.HELPERS, *exchange.HELPERS, fusion.look_at_copies):
    register_jitable(**_INLINED)(_helper)
for _check in reports.HELPERS:
    # The cache imports each function's module, and the firmware's are loaded by hand.
    _check.__module__ = reports.__name__
_RARE = fusion.look_at_reports, fusion.choose_rows, fusion.read_out
for _rare_helper in (*gain_schedules.HELPERS, *reports.HELPERS, *_RARE):
    register_jitable(**_OPTIONS)(_rare_helper)

# Numba renews its cache only when rounds.py changes. So the name by which it finds the cache has a
# checksum of all else that is compiled in.
_SOURCES = sorted([*Path(__file__).parent.glob("*.py"), *firmware_sources().values()])
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))
rounds.run_rounds.__qualname__ = f"run_rounds_{_CHECKSUM:08x}"
try:
    run_rounds: Callable[..., int] = njit(cache=True, **_OPTIONS)(rounds.run_rounds)
except RuntimeError:  # nowhere to keep a cache
    run_rounds = njit(**_OPTIONS)(rounds.run_rounds)
