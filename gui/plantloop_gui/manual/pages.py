"""The manual's pages, in the order of its contents."""

from pathlib import Path

from plantloop.core.files import bundled
from plantloop.methods import METHODS

FIRST = "tutorial"
_OPENING = (FIRST, "window")
_CLOSING = (
    "shell-fractionator",
    "survey-findings",
    "diagrams",
    "export",
    "export-plc",
    "vendor-forms",
    "spreading-work",
    "reports",
    "projects",
    "command-line",
    "python",
    "notebooks",
    "api",
)


def all_pages() -> dict[str, Path]:
    """The methods' pages come in the registry's order, and any that nothing names come last."""
    files = {file.stem: file for file in sorted(bundled("docs").glob("*.md"))}
    of_methods = [method.page for method in METHODS.values()]
    return {page: files[page] for page in (*_OPENING, *of_methods, *_CLOSING, *files) if page in files}
