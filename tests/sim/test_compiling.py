"""Long runs do not depend on what a later Numba or llvmlite may drop."""

import sys
from types import SimpleNamespace

import pytest
from llvmlite import binding, ir
from numba import types

from freshmote import _engines
from freshmote_sim.engines import compiled
from support.command import cli


class OpaqueContext:
    """Numba's context, once its pointers no longer say what they point to."""

    def make_array(self, kind):
        return lambda context, builder, value: SimpleNamespace(data=value)

    def get_data_type(self, kind):
        return ir.DoubleType() if kind == types.float64 else ir.IntType(kind.bitwidth)

    def cast(self, builder, value, kind, to):
        return value

    def get_dummy_value(self):
        return None


def panel_of(weight, word):
    tables = [types.uint32[:], types.uint32[:], weight[:], types.int64[:], weight[:]]
    return [*tables, types.int64, word[:], types.int64, types.int64, word[:], types.int64]


@pytest.mark.parametrize(
    ("emit", "kinds", "vector"),
    [
        (compiled._emit_panel, panel_of(types.int64, types.int32), "<8 x i32>"),
        (compiled._emit_panel, panel_of(types.float64, types.float64), "<8 x double>"),
        (compiled._emit_copy, [types.uint16[:], types.int64] * 2, "<8 x i16>"),
        (
            compiled._emit_least,
            [types.uint32[:], types.int64, types.uint16[:], types.int64, types.int64],
            "<8 x i32>",
        ),
    ],
)
def test_the_vector_code_is_valid_with_opaque_pointers(emit, kinds, vector):
    module = ir.Module()
    takes = [ir.PointerType() if isinstance(k, types.Array) else ir.IntType(64) for k in kinds]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), takes), "operation")
    builder = ir.IRBuilder(function.append_basic_block())
    emit(OpaqueContext(), builder, SimpleNamespace(args=kinds), function.args)
    builder.ret_void()
    binding.parse_assembly(str(module)).verify()
    assert f"store {vector}" in str(module)


def _fail(*arguments):
    raise AttributeError("'PointerType' object has no attribute 'pointee'\nand a page more")


@pytest.mark.parametrize("engine", ["fixed", "float"])
@pytest.mark.parametrize("when", ["import", "compile"])
def test_a_run_goes_on_uncompiled_when_numba_fails(desk, here, monkeypatch, engine, when):
    run = ("run", "s.toml", "--engine", engine, "--rounds", 30, "--out")
    assert cli(*run, "short").err == ""
    monkeypatch.setattr(_engines, "_PATIENCE", 0)  # so that every run is long
    if when == "import":
        monkeypatch.setitem(sys.modules, compiled.__name__, None)
    else:
        monkeypatch.setattr(compiled, "run_rounds", _fail)
    outcome = cli(*run, "long")
    (warning,) = outcome.err.splitlines()
    assert outcome.status == 0
    assert warning.startswith("warning: Numba could not compile")
    assert (here / "long/estimates.csv").read_bytes() == (here / "short/estimates.csv").read_bytes()
