"""A design costs more than most runs, so tests share the designs of models that are the same.

conftest.py puts `SharedDesigns` in front of the product's own choice of a split. A test that
replaces a part of the design code must take the `fresh_designs` fixture.
"""

import dataclasses
import hashlib
import io
import pickle
import zlib
from collections import OrderedDict

import numpy as np

_MOST_DESIGNS = 100


class _FieldsOnly(pickle.Pickler):
    """Leaves out what a dataclass has cached, which depends on how it was used."""

    def reducer_override(self, value):
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return type(value), tuple(getattr(value, f.name) for f in dataclasses.fields(value))
        return NotImplemented


def _digest(model):
    pickler = _FieldsOnly(stream := io.BytesIO())
    pickler.fast = True  # equal parts are written alike, whether or not they are one object
    pickler.dump(model)
    return hashlib.sha256(stream.getvalue()).digest()


def _arrays_in(design):
    seen, waiting = set(), [design]
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, list | tuple):
            waiting += value
        elif isinstance(value, dict):
            waiting += value.values()
        elif type(value).__module__.startswith("freshmote"):
            waiting += getattr(value, "__dict__", {}).values()


class SharedDesigns:
    """Stands in for `choose`. It refuses to hand on a design whose arrays were written to."""

    def __init__(self, choose):
        self.choose = choose
        self._designs = OrderedDict()

    def __call__(self, model):
        key = _digest(model)
        design, checksums = self._designs.pop(key, None) or (self.choose(model), {})
        for array in _arrays_in(design):  # there are more each time, as parts are made on demand
            checksum = zlib.crc32(array.tobytes())
            _, earlier = checksums.setdefault(id(array), (array, checksum))
            assert checksum == earlier, f"an earlier user changed the design of {model.label}"
        self._designs[key] = design, checksums
        if len(self._designs) > _MOST_DESIGNS:
            self._designs.popitem(last=False)
        return design
