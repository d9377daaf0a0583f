"""The languages and formats that a controller can be written in. A new one is a module and a line here."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from plantloop.export.c_code import c_files, c_test
from plantloop.export.fmu import fmu_file
from plantloop.export.plc_code import plc_files
from plantloop.export.python_code import python_module
from plantloop.export.request import ExportRequest


class ExportTarget(NamedTuple):
    """`files` gives the content of each file by its name, or raises a `PlantloopError` that says why it cannot.

    `page` is the template of its part of the wiring page. Without being told, it computes in its first precision.
    """

    title: str
    files: Callable[[ExportRequest], Mapping[str, str | bytes]]
    page: str
    precisions: tuple[str, ...] = ("double", "single")


TARGETS = {
    "c": ExportTarget("C99", lambda request: c_files(request) | c_test(request), "wiring-c.md"),
    "st": ExportTarget("Structured Text and SCL", plc_files, "wiring-st.md", ("single", "double")),
    "python": ExportTarget(
        "Python",
        lambda request: {f"{request.name}.py": python_module(request.listing, request.is_single)},
        "wiring-python.md",
    ),
    "fmu": ExportTarget("FMU for co-simulation", fmu_file, "wiring-fmu.md", ("double",)),
}
