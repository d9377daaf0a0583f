"""The self-test from start to end, in a temporary folder."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from plantloop.core.termination import unwinding_on_termination
from plantloop.self_test import parts
from plantloop.self_test.every_method import check_methods
from plantloop.self_test.links import certificate, plant_link
from plantloop.self_test.verdicts import Verdict, judged

PARTS: dict[str, Callable[[Path], None]] = {
    "Compiled kernels": parts.compiled_kernels,
    "A fit with a known answer": parts.main_job,
    "Excel, MATLAB, TDMS and historian files": parts.file_formats,
    "MPC exported as Python": parts.mpc_export,
    "Controllers exported as code": parts.code_export,
    "Conversion to and from python-control": parts.python_control,
    "Riccati equations and matrix inequalities": parts.matrix_solvers,
    "HTML and PDF reports, and script export": parts.reports,
    "Work spread over two processes": parts.parallel_map,
    "Examples and manual": parts.examples_and_manual,
    "OPC UA certificate": certificate,
    "Station process and OPC UA link": partial(plant_link, "opcua"),
    "Station process and Modbus link": partial(plant_link, "modbus"),
    "Station process and S7 link": partial(plant_link, "s7"),
    "Station process and Logix link": partial(plant_link, "logix"),
}


def self_test() -> Iterator[Verdict]:
    """Each check's verdict as it is reached. One that fails does not stop the others."""
    with _scratch() as scratch:
        yield from check_methods(scratch)
        for name, check in PARTS.items():
            yield judged(name, partial(check, Path(tempfile.mkdtemp(dir=scratch))))


@contextmanager
def _scratch() -> Iterator[Path]:
    """A folder that also stands in for the user's own, in this process and its children."""
    before = {name: os.environ.get(name) for name in ("PLANTLOOP_HOME", "MPLCONFIGDIR")}
    with (
        unwinding_on_termination(),
        tempfile.TemporaryDirectory(prefix="plantloop-self-test-", ignore_cleanup_errors=True) as folder,
    ):
        os.environ.update(dict.fromkeys(before, folder))
        try:
            yield Path(folder)
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value
