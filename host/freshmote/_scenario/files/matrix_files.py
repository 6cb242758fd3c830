"""A matrix named as "FILE" or "FILE:NAME". Nothing here unpickles, so no file can run code."""

import io
import json
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_bridge.toolchain import optional_module

from ..._errors import InputError
from .. import limits
from ..text import quoted, read_bytes, read_text, suggestion
from .matrix_text import Labelled, read_text_matrix

_TEXT = ("csv", "tsv", "txt", "dat")
_REFERENCE = re.compile(rf"(.*\.({'|'.join(_TEXT)}|json|npy|npz|mat))(?::(.*))?", re.I | re.S)
_DAMAGE = (
    *(ValueError, OSError, EOFError, LookupError, TypeError, RuntimeError, OverflowError),
    *(zlib.error, zipfile.BadZipFile, struct.error),
)

Pick = Callable[[Sequence[str]], str]


def locate(folder: Path, name: str) -> Path:
    """A path in a scenario, which may have been typed on Windows."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def read_matrix(reference: str, folder: Path, role: str) -> Labelled:
    """`role` is "A" or "C": the variable taken if a file holds several and none is named."""
    match = _REFERENCE.fullmatch(reference.strip())
    if not match:
        raise InputError(
            f"{quoted(reference)} is not a matrix or a known kind of file; write the rows in "
            'brackets, or "FILE" or "FILE:NAME" with a .json, .csv, .npy, .npz or .mat file'
        )
    path, suffix, name = locate(folder, match[1]), match[2].lower(), match[3]
    if name and suffix in (*_TEXT, "npy"):
        raise InputError(f"{path}: holds one matrix and no names; remove {quoted(':' + name)}")
    if suffix in _TEXT:
        return read_text_matrix(path, square=role == "A")

    def pick(names: Sequence[str]) -> str:
        wanted = name or (names[0] if len(names) == 1 else role)
        if wanted not in names:
            held = ", ".join(names[:50]) or "nothing"
            raise InputError(
                f"{path}: has no variable {quoted(wanted)}; it holds {held}; "
                f"{suggestion(wanted, list(names))}"
            )
        return wanted

    reader = {"json": _json, "npy": _npy, "npz": _npz, "mat": _mat}[suffix]
    try:
        return Labelled(reader(path, pick))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is damaged or is not a .{suffix} file ({error}); save it again"
        ) from error


def _check_shape(path: Path, shape: Sequence[int]) -> None:
    if math.prod(map(int, shape)) > limits.STATES * limits.READINGS:
        raise InputError(
            f"{path}: a {' x '.join(map(str, shape))} matrix is past the limit of "
            f"{limits.STATES} states; reduce the model"
        )


def _json(path: Path, pick: Pick) -> Any:
    document = json.loads(read_text(path, limits.MATRIX_BYTES).content)
    return document[pick(list(document))] if isinstance(document, dict) else document


def _array(path: Path, data: bytes) -> Any:
    file = io.BytesIO(data)
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.kind not in "biufc":
        raise InputError(f"{path}: holds text or pickled objects; save a plain array of numbers")
    _check_shape(path, shape)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _npy(path: Path, pick: Pick) -> Any:
    return _array(path, read_bytes(path, limits.MATRIX_BYTES))


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: unpacks past the limit of {limits.MATRIX_BYTES >> 20} MB; "
        "save the matrix in a file of its own"
    )


def _npz(path: Path, pick: Pick) -> Any:
    with zipfile.ZipFile(io.BytesIO(read_bytes(path, limits.MATRIX_BYTES))) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        with archive.open(members[pick(list(members))]) as member:
            data = member.read(limits.MATRIX_BYTES + 1)
    if len(data) > limits.MATRIX_BYTES:
        raise _too_large(path)
    return _array(path, data)


def _mat(path: Path, pick: Pick) -> Any:
    data = read_bytes(path, limits.MATRIX_BYTES)
    if b"\x89HDF" in (data[:4], data[512:516]):
        return _mat_hdf5(path, data, pick)
    import scipy.io  # slow to load, and seldom needed

    if _unpacks_too_far(data):
        raise _too_large(path)
    try:
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(io.BytesIO(data))}
        name = pick(list(shapes))
        _check_shape(path, shapes[name])
        value = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from error
    return _dense(value) if hasattr(value, "toarray") else value


def _dense(sparse: Any) -> Any:
    sparse = sparse.tocsc()
    sparse.check_format()  # toarray trusts the indices
    return sparse.toarray()


def _unpacks_too_far(data: bytes) -> bool:
    """Level 5 files are a list of (type, size, bytes), and type 15 is compressed."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    at, room = 128, limits.MATRIX_BYTES
    while order and at + 8 <= len(data) and room > 0:
        kind, size = struct.unpack_from(order + "II", data, at)
        at += 8 + size
        if kind == 15:
            room -= len(zlib.decompressobj().decompress(data[at - size : at], room))
    return room <= 0


def _mat_hdf5(path: Path, data: bytes, pick: Pick) -> Any:
    h5py = optional_module("h5py", "mat")

    def member(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is missing, or a link to elsewhere")
        return group[name]

    def values(dataset: Any) -> Any:
        if dataset.is_virtual or dataset.external or dataset.dtype.kind not in "biuf":
            raise InputError(f"{path}: {dataset.name[1:]} is not a real matrix; save a plain one")
        _check_shape(path, dataset.shape)
        return dataset[()]

    with h5py.File(io.BytesIO(data), "r") as file:
        name = pick([name for name in file if not name.startswith("#")])
        item = member(file, name)
        if item.attrs.get("MATLAB_empty") or item.attrs.get("MATLAB_class") == b"char":
            raise InputError(f"{path}: {name} is empty or is text; name a matrix of numbers")
        if isinstance(item, h5py.Dataset):
            return values(item).T  # MATLAB stores columns first
        if "MATLAB_sparse" not in item.attrs:
            raise InputError(f"{path}: {name} is a struct; save its matrices as variables")
        starts = values(member(item, "jc")).astype(np.int64).ravel()
        shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
        _check_shape(path, shape)
        _check_shape(path, [abs(np.diff(starts)).sum()])
        dense = np.zeros(shape)
        if "data" in item:
            columns = np.repeat(np.arange(shape[1]), np.diff(starts))
            dense[values(member(item, "ir")).ravel(), columns] = values(
                member(item, "data")
            ).ravel()
        return dense
