"""Writing a controller's code, its test vectors and its wiring page into a folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.files import PathLike, as_utf8, make_folder, replacing
from plantloop.core.notices import warning
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.overwriting import check_outputs
from plantloop.design.controller_file import SavedController
from plantloop.export.controllers import has_inner_loop, listing_of
from plantloop.export.naming import check_name
from plantloop.export.plc_variables import BlockVariables
from plantloop.export.precision import single_precision_warnings
from plantloop.export.printing import rendered
from plantloop.export.request import ExportRequest
from plantloop.export.targets import TARGETS, ExportTarget

# The content of each file by its name, and the warnings.
ExportedContent = tuple[dict[str, str | bytes], list[str]]


def exported(
    controller: SavedController, to: str, name: str, scan_time: float | None = None, precision: str | None = None
) -> ExportedContent:
    if to not in TARGETS:
        raise SettingsError(f"`to` must be one of {listed(TARGETS)}, not '{to}'.")
    check_name(name)
    target, warnings = TARGETS[to], list[str]()
    if precision not in (None, *target.precisions):
        raise SettingsError(f"For {target.title}, `precision` must be {' or '.join(target.precisions)}.")
    listing = listing_of(controller, _scan_time(controller, scan_time, warnings))
    request = ExportRequest(listing, name, (precision or target.precisions[0]) == "single", warnings)
    if has_inner_loop(controller.diagram):
        text = (
            "The diagram has a feedback loop within itself, which a start away from the operating point may not bring "
            "to rest. Initialise it at that point instead, and keep it in manual until it has settled."
        )
        warnings.append(warning("start-may-bump", text))
    if any(move.mpc.preview and move.mpc.known for move in listing.mpc_moves):
        text = "The design looks ahead at its disturbances. Exported code takes them to stay put, so it reacts later."
        warnings.append(warning("no-preview", text))
    files = dict(target.files(request))
    if request.is_single:
        warnings += single_precision_warnings(request)
    files[f"{name}_vectors.csv"] = request.vectors.as_csv(listing.scan_seconds)
    files[f"{name}_wiring.md"] = _wiring_page(request, target)
    return files, warnings


def _scan_time(controller: SavedController, given: float | None, warnings: list[str]) -> float:
    designed, time = controller.diagram.scan_time, TimeUnit(controller.time_unit)
    if given is not None and not 0 < given < np.inf:
        raise SettingsError("`scan_time` must be above 0.")
    if not (scan_time := given or designed or controller.simulated_step):
        raise SettingsError("This controller has no scan time, and code needs one. Give `scan_time`.")
    judged = designed or controller.simulated_step
    if judged and scan_time > judged * (1 + 1e-9):
        text = f"The design was judged at a scan time of {time.show(judged)}, and {time.show(scan_time)} adds lag."
        warnings.append(
            warning("scan-not-judged", f"{text} Design it again with that `scan_time`, to see its margins.")
        )
    elif not (designed or given):
        text = f"The design has no scan time, so the code runs at the step of its simulation, {time.show(scan_time)}."
        warnings.append(warning("no-scan-time", f"{text} Design it with the `scan_time` that your task will have."))
    return scan_time


def _wiring_page(request: ExportRequest, target: ExportTarget) -> str:
    moves = zip(request.listing.moves, request.tolerances.tolist(), strict=True)
    tolerances = [
        f"{show(tolerance, digits=2)} for u{n}" for n, (move, tolerance) in enumerate(moves, 1) if move.is_used
    ]
    return rendered(
        "wiring.md",
        request=request,
        listing=request.listing,
        name=request.name,
        target=target,
        tolerances=tolerances,
        block_variables=BlockVariables,
    )


def write_files(files: Mapping[str, str | bytes], folder: PathLike) -> list[Path]:
    """None is written if any would replace an input."""
    paths = [Path(folder) / name for name in files]
    folders = list(dict.fromkeys(path.parent for path in paths))
    check_outputs(*paths, folders=folders)
    for each in folders:
        make_folder(each)
    for path, content in zip(paths, files.values(), strict=True):
        with replacing(path) as stream:
            stream.write(as_utf8(content) if isinstance(content, str) else content)
    return paths
