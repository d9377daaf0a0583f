"""Named arrays, as MATLAB and NumPy files hold them, and pandas DataFrames."""

import math
import warnings as python_warnings
import zipfile
from collections.abc import Iterator, Mapping, Sized
from typing import Any

import numpy as np
import scipy

from plantloop.core import limits
from plantloop.core.arguments import is_several
from plantloop.core.errors import DataError
from plantloop.core.numbers import labelled, listed
from plantloop.data.formats.conversion import as_column
from plantloop.data.formats.npy_header import read_npy_header
from plantloop.data.formats.open_file import OpenFile
from plantloop.data.table import Column, FileTable, check_size, choose_sheet, finite, titles

_SAMPLE_TIME_NAMES = {"ts", "dt", "sample_time", "sampletime"}


def is_matlab(file: OpenFile) -> bool:
    # Version 4 has no signature, but starts with a small number in four bytes.
    is_version_4 = file.name.lower().endswith(".mat") and b"\0" in file.start[:4]
    return is_version_4 or file.start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))


def read_matlab(file: OpenFile) -> FileTable:
    if file.start.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(file.stream) as hdf5:
            return _table(dict(_hdf5_arrays(hdf5, file.name)), file)
    with python_warnings.catch_warnings():
        python_warnings.simplefilter("ignore")
        try:
            shapes = [shape for _, shape, _ in scipy.io.whosmat(file.stream)]
        except TypeError:  # It cannot list MATLAB objects, which loadmat passes over.
            shapes = []
        limits.VALUES.check(sum(map(math.prod, shapes)), file.name)
        content = scipy.io.loadmat(file.stream, simplify_cells=True)
    variables = {key: value for key, value in content.items() if not key.startswith("__")}
    return _table(dict(_flattened(variables)), file)


def _flattened(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + key, np.asarray(value)


def _hdf5_arrays(file: Any, name: str) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    file.visititems(lambda path, item: found.append((path, item)))
    plain = [
        (path, item)
        for path, item in found
        if hasattr(item, "shape")
        and not (path.startswith("#") or item.external or item.is_virtual)
        and item.attrs.get("MATLAB_class", b"double") != b"char"
        and not {"MATLAB_object_decode", "MATLAB_empty"} & set(item.attrs)
    ]
    limits.VALUES.check(sum(item.size for _, item in plain), name)
    return [(path.replace("/", "."), np.asarray(item).T) for path, item in plain]


def is_numpy(file: OpenFile) -> bool:
    if file.start.startswith(b"PK\x03\x04"):
        return all(member.endswith(".npy") for member in zipfile.ZipFile(file.stream).namelist())
    return file.start.startswith(b"\x93NUMPY")


def read_numpy(file: OpenFile) -> FileTable:
    name = file.name

    def load(source: Any) -> Any:
        shape, _, kind = read_npy_header(source)
        limits.VALUES.check(math.prod(shape) * max(kind.itemsize // 8, 1), name)
        if kind.hasobject:
            raise DataError(f"{name} holds Python objects, which are never loaded. Save plain arrays of numbers.")
        source.seek(0)
        return np.lib.format.read_array(source, allow_pickle=False)

    if not file.start.startswith(b"PK"):
        arrays = {"array": load(file.stream)}
    else:
        with zipfile.ZipFile(file.stream) as archive:
            limits.check_archive(archive, name)
            arrays = {member.removesuffix(".npy"): load(archive.open(member)) for member in archive.namelist()}
    fields = {field: array[field] for array in arrays.values() for field in array.dtype.names or ()}
    return _table(fields | {key: array for key, array in arrays.items() if not array.dtype.names}, file)


def _table(arrays: Mapping[str, Any], file: OpenFile) -> FileTable:
    """Arrays of one length make one table, with time along each array's longer side."""
    name = file.name
    numeric = {key: np.squeeze(array) for key, array in arrays.items() if array.dtype.kind in "fiubM"}
    groups: dict[int, dict[str, Any]] = {}
    for key, array in numeric.items():
        if array.ndim in (1, 2) and array.size > 1:
            groups.setdefault(max(array.shape), {})[key] = array if len(array) == max(array.shape) else array.T
    if not groups:
        raise DataError(
            f"{name} holds no plain arrays of numbers. MATLAB objects such as timeseries, iddata and tables cannot be "
            "read: save their contents as arrays, as in t = ts.Time; y = ts.Data; save('data.mat', 't', 'y')."
        )
    tables = {listed(group, 3): group for _, group in sorted(groups.items(), reverse=True)}
    owner = next((title for title, group in tables.items() if file.sheet in group), file.sheet)
    chosen = choose_sheet(list(tables), owner, name, file.warnings)
    names: list[str] = []
    vectors: list[Any] = []
    for key, array in tables[chosen].items():
        check_size(len(array), len(names) + array.size // len(array), name)
        stem = "c" if len(tables[chosen]) == 1 else f"{key}_"
        if array.ndim == 1:
            names.append(key)
            vectors.append(array)
        else:
            names += [f"{stem}{number + 1}" for number in range(array.shape[1])]
            vectors += list(array.T)
    steps = (
        float(a) for key, a in numeric.items() if a.size == 1 and key.rsplit(".")[-1].lower() in _SAMPLE_TIME_NAMES
    )
    step = next((step for step in steps if 0 < step < math.inf), None)
    return FileTable(columns_of(names, vectors, file.warnings), step, tuple(tables), {"sheet": chosen})


def read_frame(frame: Any, warnings: list[str]) -> FileTable:
    """An index counts as a column if it has a name or holds times."""
    if not (hasattr(frame, "columns") and hasattr(frame, "iloc")):
        raise DataError(f"A file name, a text stream or a pandas DataFrame is needed, not {type(frame).__name__}.")
    if frame.empty:
        raise DataError("The DataFrame is empty.")
    check_size(len(frame), frame.shape[1], "The DataFrame")
    names = list(map(str, frame.columns))
    vectors = [frame.iloc[:, index] for index in range(frame.shape[1])]
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.to_timestamp()
    if frame.index.nlevels == 1 and (frame.index.name or frame.index.dtype.kind in "Mm"):
        names = [str(frame.index.name or "time"), *names]
        vectors = [frame.index, *vectors]
    units = frame.attrs.get("units")
    if isinstance(units, Mapping):
        names = [labelled(name, str(units.get(name, ""))) for name in names]
    return FileTable(columns_of(names, vectors, warnings))


def as_frame(given: Any) -> Any:
    """A DataFrame of a dictionary of columns, a pandas Series, an array or a list of arrays.

    Columns with no names are c1, c2 and so on, and time runs along the longer side of an array or nested list.
    """
    import pandas as pd

    if isinstance(given, pd.Series):
        return given.to_frame(given.name or "c1")
    if isinstance(given, Mapping):
        if flawed := [str(name) for name, values in given.items() if not is_several(values)]:
            raise DataError(f"Each value of the dictionary must be a column of numbers, and '{flawed[0]}' is not.")
        # A row of a model's outputs is a column too.
        columns = {name: np.squeeze(v) if isinstance(v, np.ndarray) and v.ndim > 1 else v for name, v in given.items()}
        if flawed := [str(name) for name, values in columns.items() if getattr(values, "ndim", 1) != 1]:
            raise DataError(f"'{flawed[0]}' is not one signal. Give each signal its name in the dictionary.")
        columns = {name: values if isinstance(values, Sized) else list(values) for name, values in columns.items()}
        if len(set(map(len, columns.values()))) > 1:
            lengths = listed(f"{name} has {len(values):,}" for name, values in columns.items())
            raise DataError(f"The columns must be equally long, but {lengths}.")
        try:
            return pd.DataFrame(columns)
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns cannot be put side by side: {error}.") from None
    if isinstance(given, np.ndarray) and given.dtype.names:
        return pd.DataFrame(given)
    if isinstance(given, np.ndarray) and given.ndim > 2:
        raise DataError(f"An array of signals has one or two dimensions, not {given.ndim}.")
    signals = given
    if isinstance(given, np.ndarray):
        signals = np.atleast_2d(np.asarray(given) if isinstance(given, np.matrix) else given)
        if len(signals) >= signals.shape[1]:
            signals = signals.T
    elif all(isinstance(row, list | tuple) and len(row) == len(given[0]) < len(given) for row in given):
        signals = zip(*given, strict=True)
    return as_frame({f"c{number}": values for number, values in enumerate(signals, 1)})


def columns_of(names: list[str], vectors: list[Any], warnings: list[str]) -> list[Column]:
    import pandas as pd

    columns = []
    for (title, unit), vector in zip(titles(names), vectors, strict=True):
        if vector.dtype.kind in "fiub" and isinstance(vector, np.ndarray):
            columns.append(Column(title, unit, finite(vector.astype(float), title, warnings)))
        elif (series := pd.Series(vector)).dtype.kind == "m":
            columns.append(Column(title, "s", series.dt.total_seconds().to_numpy(copy=True)))
        else:
            columns.append(as_column(title, unit, [series.copy()], ".", warnings))
    return columns
