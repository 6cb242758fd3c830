"""Numba's version of rounds.run_rounds. Imported only on demand: Numba is slow to load.

The two inner operations are written as LLVM vector code, because the loop vectoriser does badly
on loops as short as a substate. LLVM splits the vectors to fit whatever processor this is.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from . import panels, rounds
from .panels import HIGHEST, LANES, LOWEST

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _lanes(element: Any) -> Any:
    return ir.VectorType(element, LANES)


class _Emitter:
    """Unchecked access to a call's arrays, and vector operations on them."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def index(self, array: Any, at: Any) -> Any:
        return self.builder.zext(self.builder.load(self.builder.gep(array, [at])), _I64)

    def _place(self, array: Any, at: Any) -> Any:
        kind = _lanes(array.type.pointee).as_pointer()
        return self.builder.bitcast(self.builder.gep(array, [at]), kind)

    def load(self, array: Any, at: Any) -> Any:
        return self.builder.load(self._place(array, at), align=2)

    def store(self, vector: Any, array: Any, at: Any) -> None:
        self.builder.store(vector, self._place(array, at), align=2)

    def spread(self, value: Any) -> Any:
        empty = _lanes(value.type)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _I32(0))
        return self.builder.shuffle_vector(first, empty, _lanes(_I32)(None))

    def round_and_clamp(self, sums: Any, shifts: Any) -> tuple[Any, Any]:
        builder = self.builder
        one, lowest, highest = (self.spread(_I64(value)) for value in (1, LOWEST, HIGHEST))
        half = builder.lshr(builder.shl(one, shifts), one)
        rounded = builder.ashr(builder.add(sums, half), shifts)
        kept = builder.select(builder.icmp_signed("<", rounded, lowest), lowest, rounded)
        kept = builder.select(builder.icmp_signed(">", kept, highest), highest, kept)
        changed = builder.bitcast(builder.icmp_signed("!=", kept, rounded), ir.IntType(LANES))
        return builder.trunc(kept, _lanes(_I32)), builder.zext(builder.ctpop(changed), _I64)


def _emit_panel(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    emit = _Emitter(context, builder, signature, arguments)
    spans, columns, coefficients, shifts, panel, z, own_at, donor_at, out, out_at = emit.arguments
    first, first_own, end, row = (
        emit.index(spans, builder.add(builder.mul(panel, _I64(4)), _I64(i))) for i in range(4)
    )
    is_float = isinstance(z.type.pointee, ir.DoubleType)
    wide = _lanes(ir.DoubleType() if is_float else _I64)
    total = cgutils.alloca_once_value(builder, wide(None))
    for start, stop, base in ((first, first_own, donor_at), (first_own, end, own_at)):
        with cgutils.for_range_slice(builder, start, stop, _I64(1)) as (column, _):
            place = builder.add(base, emit.index(columns, column))
            operand = emit.spread(builder.load(builder.gep(z, [place])))
            weights = emit.load(coefficients, builder.mul(column, _I64(LANES)))
            if is_float:
                added = builder.fadd(builder.load(total), builder.fmul(weights, operand))
            else:
                product = builder.mul(builder.sext(weights, wide), builder.sext(operand, wide))
                added = builder.add(builder.load(total), product)
            builder.store(added, total)
    result, saturated = builder.load(total), _I64(0)
    if not is_float:
        row_shifts = emit.load(shifts, builder.mul(panel, _I64(LANES)))
        result, saturated = emit.round_and_clamp(result, row_shifts)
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


# Numba matches these functions by their parameters, annotations included, so they have none.
@intrinsic
def _panel(typing, spans, columns, weights, shifts, panel, z, own, donor, out, at):  # type: ignore[no-untyped-def]
    kinds = (spans, columns, weights, shifts, panel, z, own, donor, out, at)
    return types.int64(*kinds), _emit_panel


@intrinsic
def _least(typing, keys, at, offers, offers_at, tag):  # type: ignore[no-untyped-def]
    return types.none(keys, at, offers, offers_at, tag), _emit_least


_OPTIONS = {"_nrt": False}  # nothing here allocates, and reference counts would cost a third


@overload(panels.apply_panel, jit_options={**_OPTIONS, "forceinline": True})
def _apply_panel(p, panel, z, own, donor, out, at):  # type: ignore[no-untyped-def]
    return lambda p, panel, z, own, donor, out, at: _panel(
        p.spans, p.columns, p.coefficients, p.shifts, panel, z, own, donor, out, at
    )


@overload(panels.keep_least, jit_options={**_OPTIONS, "forceinline": True})
def _keep_least(keys, at, offers, offers_at, tag):  # type: ignore[no-untyped-def]
    return lambda keys, at, offers, offers_at, tag: _least(keys, at, offers, offers_at, tag)


for _helper in rounds.HELPERS:
    register_jitable(**_OPTIONS, forceinline=True)(_helper)

try:
    run_rounds: Callable[..., int] = njit(cache=True, **_OPTIONS)(rounds.run_rounds)
except RuntimeError:  # nowhere to keep a cache
    run_rounds = njit(**_OPTIONS)(rounds.run_rounds)
