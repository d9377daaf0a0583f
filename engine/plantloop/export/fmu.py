"""A listing as an FMU for co-simulation, by FMI 2.0: its description, its C, and a binary for this machine."""

import hashlib
import io
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from plantloop.core.notices import warning
from plantloop.export.c_code import c_files
from plantloop.export.listing import Listing, Wire
from plantloop.export.printing import rendered
from plantloop.export.request import ExportRequest

# FMI 2.0 names a folder for each system, and none for another processor.
_SYSTEMS = {"linux": ("linux64", ".so"), "darwin": ("darwin64", ".dylib"), "win32": ("win64", ".dll")}
_COMPILERS = ("cc", "gcc", "clang")
_MOST_SECONDS_TO_COMPILE = 120


class FmuVariable(NamedTuple):
    """Its value reference is its place among the variables of its type. `array` is where the wrapper keeps it."""

    name: str
    description: str
    unit: str
    causality: str
    start: float
    array: str
    place: int


def fmu_file(request: ExportRequest) -> dict[str, bytes]:
    name, listing = request.name, request.listing
    sources = c_files(request)
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(''.join(sources.values()).encode()).digest()[:16])}}}"
    content = {"listing": listing, "name": name, "guid": guid, "reals": _reals(listing), "switches": _switches(listing)}
    sources[f"{name}_fmu.c"] = rendered("fmu.c", **content)
    compiled = [file for file in sources if file.endswith(".c")]
    members = {"modelDescription.xml": rendered("fmu.xml", sources=compiled, **content).encode()}
    members |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    members |= _binary(name, sources, request.warnings)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for member, data in members.items():
            # With no date, the same controller gives the same file.
            entry = zipfile.ZipInfo(member)
            entry.external_attr = 0o644 << 16
            packed.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return {f"{name}.fmu": archive.getvalue()}


def _variables(wires: tuple[Wire, ...], name: str, description: str, causality: str, array: str) -> list[FmuVariable]:
    return [
        FmuVariable(
            name.format(place + 1),
            description.format(_printable(wire.name)),
            _printable(wire.unit),
            causality,
            wire.at_rest,
            array,
            place,
        )
        for place, wire in enumerate(wires)
        if wire.is_used
    ]


def _printable(text: str) -> str:
    """XML cannot hold a control character, however it is escaped."""
    return "".join(character if character.isprintable() else " " for character in text).strip()


def _reals(listing: Listing) -> list[FmuVariable]:
    """They are called as the columns of a trace are."""
    if listing.is_model:
        inputs = _variables(listing.readings, "u{}", "{}", "input", "readings")
        return inputs + _variables(listing.moves, "y{}", "{}", "output", "moves")
    return [
        *_variables(listing.setpoints, "r{}", "Set point of {}", "input", "setpoints"),
        *_variables(listing.readings, "y{}", "{}", "input", "readings"),
        *_variables(listing.disturbances, "d{}", "{}", "input", "disturbances"),
        *_variables(listing.moves, "manual{}", "{} in manual, or at a start", "input", "by_hand"),
        *_variables(listing.moves, "u{}", "{}", "output", "moves"),
    ]


def _switches(listing: Listing) -> list[FmuVariable]:
    if listing.is_model:
        return []
    return [
        *_variables(listing.moves, "is_manual{}", "{} is in manual", "input", "is_manual"),
        FmuVariable("takes_over", "Start with no bump from the first inputs", "", "parameter", 0, "takes_over", 0),
        FmuVariable("is_holding", "The moves are held, since an input is bad", "", "output", 0, "is_holding", 0),
    ]


def _binary(name: str, sources: Mapping[str, str], warnings: list[str]) -> dict[str, bytes]:
    """Empty, with a warning, if none can be made here."""
    compiler = next(filter(None, map(shutil.which, filter(None, (os.environ.get("CC"), *_COMPILERS)))), None)
    if compiler is None or sys.platform not in _SYSTEMS:
        reason = f"no C compiler was found for {platform.system()}"
    else:
        folder_name, ending = _SYSTEMS[sys.platform]
        try:
            return {f"binaries/{folder_name}/{name}{ending}": _compiled(compiler, sources, ending)}
        except subprocess.CalledProcessError as error:
            reason = f"{compiler} failed ({error.stderr.decode(errors='replace').strip()[:200]})"
        except (OSError, subprocess.TimeoutExpired) as error:
            reason = f"{compiler} could not be run ({error})"
    text = f"The FMU has its C sources but no binary, since {reason}. Install gcc or clang and export it again,"
    warnings.append(warning("no-binary", f"{text} or let the importing tool compile it."))
    return {}


def _compiled(compiler: str, sources: Mapping[str, str], ending: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, "ascii")
        # Hidden names cannot clash with those of another FMU in the same process.
        flags = ["-std=c99", "-O2", "-shared", *([] if sys.platform == "win32" else ["-fPIC", "-fvisibility=hidden"])]
        files = [file for file in sources if file.endswith(".c")]
        command = [compiler, *flags, *files, "-lm", "-o", f"binary{ending}"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=_MOST_SECONDS_TO_COMPILE)
        return Path(folder, f"binary{ending}").read_bytes()
