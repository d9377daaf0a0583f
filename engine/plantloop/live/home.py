"""Where journals and certificates are kept between runs."""

import os
import sys
from pathlib import Path


def home_folder(chosen: Path | None = None) -> Path:
    """PLANTLOOP_HOME if it is set, and otherwise the folder of application data that the window also uses."""
    if given := chosen or os.environ.get("PLANTLOOP_HOME"):
        return Path(given)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "Plantloop"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "Plantloop"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "Plantloop"


def journal_folder(home: Path | None = None) -> Path:
    return home_folder(home) / "journals"
