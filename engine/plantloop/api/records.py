"""Reading, choosing, preparing and saving records."""

from __future__ import annotations

from typing import Any

from plantloop.api.door import DataLike, DataSource, Names, Records, as_record, as_records, read_source
from plantloop.api.signatures import public
from plantloop.core.arguments import as_names, as_path, as_text
from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike
from plantloop.data import selection
from plantloop.data.dataset import Dataset
from plantloop.data.import_settings import ImportSettings
from plantloop.methods import METHODS
from plantloop.report import tables

_PREPARING = {
    name: method
    for name, method in METHODS.items()
    if method.kind == "data" and any(port.name == "data" for port in method.ports)
}


@public(ImportSettings, without=["path"])
def read(path: DataSource, **settings: Any) -> Dataset:
    """Read a record. The settings overrule what is detected.

    If the file can be read in several ways, the error lists them with the setting that chooses each.

    Args:
        path: A data file, a text stream such as `io.StringIO(pasted)`, a pandas DataFrame, a dictionary of columns by
            name, or an array or a list of arrays, whose columns are named c1, c2 and so on.

    Example:
        >>> data = pl.read("heater.csv")
        >>> data.names, data.sample_time
        (('Heater', 'Temperature'), 2.0)
        >>> len(pl.read({"OP": [40, 40, 45], "PV": [7.0, 7.1, 7.0]}, sample_time=5))
        3
    """
    return read_source(path, "path", **settings)


@public(selection.SelectionSettings, without=["inputs", "outputs"])
def select(data: DataLike, *, input: Names = (), output: Names = (), **settings: Any) -> Dataset:
    """A stretch of a record, or the record with its roles set. Resampling holds inputs and set points.

    Args:
        data: A record, a DataFrame or a data file.
        input: The signals that were moved. By default, those that the record marks so.
        output: The signals that responded. By default, those that the record marks so.

    Example:
        >>> pl.select("heater.csv", end=1000).duration
        1000.0
    """
    record = as_record(data)
    inputs = as_names(input, "input")
    outputs = as_names(output, "output")
    chosen = selection.SelectionSettings(inputs=inputs, outputs=outputs, **settings)
    if not chosen.setpoint:
        detected = (signal.name for signal in record.with_role("setpoint") if signal.name not in inputs + outputs)
        chosen = chosen.replace(setpoint=next(detected, None))
    return selection.select(record, chosen)


@public({f'Settings of "{name}"': method.settings_type for name, method in _PREPARING.items()})
def prepare(data: Records, method: str, **settings: Any) -> Dataset:
    """A record after one preparing step.

    Args:
        data: A record, a DataFrame or a data file; for "merge", a list of them.
        method: "check-quality", or one of the steps whose settings follow.

    Example:
        >>> pl.prepare("heater.csv", "resample", step=10).sample_time
        10.0
    """
    if as_text(method, "method", "the name of a preparing step") not in _PREPARING:
        raise SettingsError(f"There is no preparing step '{method}'. There are: {', '.join(_PREPARING)}.")
    records = as_records(data)
    if (len(records) > 1) != (method == "merge"):
        raise SettingsError("`data` must be one record, or for 'merge' a list of them.")
    if "signals" in settings:
        settings["signals"] = as_names(settings["signals"], "signals")
    prepared = _PREPARING[method].run(settings, {"data": [record.product for record in records]})
    assert isinstance(prepared, Dataset)
    return prepared


@public()
def save_data(data: DataLike, path: PathLike) -> None:
    """Write a record.

    Args:
        data: A record, a DataFrame or a data file.
        path: A CSV file, or a workbook if the name ends in .xlsx.

    Example:
        >>> pl.save_data(pl.select("heater.csv", end=1000), "start.csv")
        >>> pl.read("start.csv").rows
        501
    """
    tables.save_data(as_record(data), as_path(path, "path"))
