"""The manual's pages, in the order of its contents, each with the methods that it explains."""

from pathlib import Path

from plantloop.core.files import bundled

FIRST = "tutorial"
PAGES: dict[str, tuple[str, ...]] = {
    FIRST: (),
    "window": (),
    "data": ("import", "select"),
    "preparing": (
        *("check-quality", "useful-parts", "cut", "fill-gaps", "remove-spikes", "detrend", "filter", "resample"),
        *("scale", "calculate", "merge"),
    ),
    "models": ("type-model", "model-file", "paper-plant", "convert-model"),
    "fitting": ("fit-process", "predict"),
    "structures": ("fit-model",),
    "closed-loop": ("check-valve",),
    "judging": ("spectrum", "sweep-orders", "compare-models", "perturb-model"),
    "relay-tests": ("relay-test", "fit-relay"),
    "plant-links": ("recording",),
    "tuning": ("enter-pid", "tune-pid", "tune-ultimate", "feedforward", "cascade", "invert-curves", "simulate"),
    "vendor-forms": (),
    "several-loops": ("interaction", "decouple"),
    "state-feedback": ("place",),
    "mpc": ("mpc",),
    "overrides": ("selector",),
    "heavy-duty-turbine": ("turbine-test", "turbine-arx", "turbine-run"),
    "equations": ("equations", "operating-point", "fit-equations", "run-equations"),
    "nonlinear-control": ("quasi-polynomial", "stability-region", "zero-dynamics", "linearising"),
    "comparing": ("closed-loop",),
    "survey": ("survey", "survey-loop"),
    "spreading-work": (),
    "reports": (),
    "projects": (),
    "command-line": (),
    "python": (),
}


def page_for(method: str) -> str:
    return next((page for page, methods in PAGES.items() if method in methods), "window")


def all_pages() -> dict[str, Path]:
    files = {file.stem: file for file in sorted(bundled("docs").glob("*.md"))}
    return {page: files[page] for page in (*PAGES, *files) if page in files}
