"""Plantloop as a user gets it."""

import shutil
import subprocess
import sys
import zipfile

from records import ROOT


def install_wheel(site):
    """Builds the wheel and unpacks it there. The kernels that are compiled already go along, which saves minutes."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", site.parent]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = site.parent.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    engine = ROOT / "engine"
    # numba trusts its cache while the source keeps its date.
    for source in engine.rglob("*.py"):
        shutil.copystat(source, site / source.relative_to(engine))
    for compiled in engine.rglob("*.nb[ic]"):
        copy = site / compiled.relative_to(engine)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy2(compiled, copy)
