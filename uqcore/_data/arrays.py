"""Tables that are stored as arrays: NumPy's and MATLAB's files, Parquet and DataFrames. Nothing is unpickled."""

import math
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uqcore._base.errors import StudyError
from uqcore._data.cells import listed, match_columns
from uqcore._data.grids import Grid, as_rows, require_size, require_unpacked_size
from uqcore.numerics import Array

_PLAIN_KINDS = "biufUS"
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_CHUNK_BYTES = 2**20


def read_frame(frame: Any) -> Grid:
    require_size(len(frame))
    return Grid(as_rows(frame.astype(object).where(frame.notna(), None).to_numpy()), list(map(str, frame.columns)))


def read_parquet(path: Path) -> Grid:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
        require_size(sum(group.num_rows for group in groups), file.metadata.num_columns)
        require_size(1, sum(group.column(k).num_values for group in groups for k in range(group.num_columns)))
        require_unpacked_size(sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False)
    return Grid(as_rows(zip(*(column.to_pylist() for column in table.columns), strict=True)), table.column_names)


def read_numpy(path: Path, wanted: Sequence[str]) -> Grid:
    """One array in an .npy file, or several by name in an .npz file."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return _of_variables({"": loaded}, wanted)
        with loaded:
            return _of_variables(dict(loaded), wanted)
    except ValueError as error:
        if isinstance(error, StudyError) or "object" not in str(error).lower():
            raise
        problem = "it holds Python objects, and to unpickle them could run code."
        raise StudyError(problem, "Save an array of numbers, with named fields, or a CSV file.") from None


def read_mat(path: Path, wanted: Sequence[str]) -> Grid:
    """Vectors by name, at the top or in a struct; or one matrix."""
    from scipy.io import matlab

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        version = matlab.matfile_version(file)[0]
        if version == 2:
            raise StudyError("MATLAB's format 7.3 is not read.", "Save it with the option '-v7'.")
        if version == 1:
            _require_small_mat(path.read_bytes())
        for _, shape, _ in matlab.whosmat(file):
            require_size(1, math.prod(shape))
        file.seek(0)
        variables = {name: value for name, value in matlab.loadmat(file).items() if not name.startswith("__")}
    return _of_variables(variables, wanted)


def _require_small_mat(content: bytes) -> None:
    order = "<" if content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">"
    start, unpacked = _MAT_HEADER_BYTES, 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        packed, stream = content[start + 8 : start + 8 + size], zlib.decompressobj()
        while kind == _MAT_COMPRESSED and packed and not stream.eof:
            unpacked += len(stream.decompress(packed, _CHUNK_BYTES))
            require_unpacked_size(unpacked)
            packed = stream.unconsumed_tail
        start += 8 + size


def _plain_arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, Array | None]]:
    """Each variable, or each field of one that has fields; None for one that is not a vector or a matrix."""
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            yield name, None
        elif value.dtype.names and type(value).__name__ != "MatlabOpaque":
            yield from _plain_arrays({field: value[field] for field in value.dtype.names})
        elif value.dtype.kind == "O" and value.size == 1:  # the field of a single struct
            yield from _plain_arrays({name: value.item()})
        elif value.dtype.kind == "O" and value.size in value.shape and all(np.size(x) <= 1 for x in value.flat):
            yield name, np.array([np.ravel(x)[0] if np.size(x) else None for x in value.flat], object)
        else:
            if value.dtype.kind == "U":  # NumPy does not check that these are characters
                value.astype(value.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
            plain = value.dtype.kind in _PLAIN_KINDS and value.size and value.squeeze().ndim <= 2
            yield name, np.atleast_1d(value.squeeze()) if plain else None


def _of_variables(variables: Mapping[str, Any], wanted: Sequence[str]) -> Grid:
    """A column for each vector, and several for a matrix. A matrix by itself has no names."""
    found = list(_plain_arrays(variables))
    arrays = [(name, values) for name, values in found if values is not None]
    if not arrays:
        remedy = "Save a vector for each column, under its name. Of a MATLAB table, save table2struct(T)."
        raise StudyError("it holds no vector or matrix of numbers.", remedy)
    (name, first), *others = arrays
    if not others and (not name or (first.ndim == 2 and f"{name}[0]" not in wanted)):
        require_size(len(first), first.size // len(first))
        return Grid(as_rows(first.reshape(len(first), -1).tolist()), [])
    matched = [arrays[place] for place in match_columns([name for name, _ in arrays], wanted).values()]
    vectors = {name: len(values) for name, values in matched if values.ndim == 1}
    if len(set(vectors.values())) > 1:
        lengths = listed([f"{name} has {length:,}" for name, length in vectors.items()])
        raise StudyError(f"the vectors differ in length: {lengths}.", "Give each an entry for every specimen, or NaN.")
    lengths_seen = Counter(len(values) for _, values in arrays)
    length = next(iter(vectors.values()), max(lengths_seen, key=lambda n: (n > 1, lengths_seen[n])))
    header: list[str] = []
    blocks = []
    left_out = [name for name, values in found if values is None or length not in values.shape]
    for name, values in arrays:
        if length in values.shape:
            block = (values if len(values) == length else values.T).reshape(length, -1)
            require_size(length, len(header) + block.shape[1])
            header += [name] if values.ndim == 1 else _matrix_headings(name, block.shape[1], wanted)
            blocks.append(block.astype(object))
    notes = [f"Not read, since they are not columns of {length:,} values: {listed(left_out)}."] if left_out else []
    return Grid(as_rows(np.hstack(blocks).tolist()), header, notes=notes)


def _matrix_headings(name: str, width: int, wanted: Sequence[str]) -> list[str]:
    """The entries of a vector, if those are wanted; else specimens."""
    return [f"{name}[{k}]" if f"{name}[0]" in wanted else f"column {k + 1} of {name}" for k in range(width)]
