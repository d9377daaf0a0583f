"""Writing a simulated record."""

from pathlib import Path

import numpy as np


def write_record(path: Path, header: str, formats: str, *columns: np.ndarray) -> str:
    np.savetxt(path, np.column_stack(columns), formats, header=header, comments="", encoding="utf-8")
    return path.name
