"""The program's icon in each platform's format, drawn from the one SVG file."""

from pathlib import Path

from product import ROOT, WORK

DRAWING = ROOT / "resources" / "icons" / "plantloop.svg"


def icon(suffix: str, size: int = 1024) -> Path:
    """A .png, .ico or .icns file. The last two hold the smaller sizes too."""
    from PIL import Image
    from PySide6.QtGui import QImage, QPainter
    from PySide6.QtSvg import QSvgRenderer

    image = QImage(size, size, QImage.Format.Format_RGBA8888)
    image.fill(0)
    with QPainter(image) as painter:
        QSvgRenderer(str(DRAWING)).render(painter)
    WORK.mkdir(parents=True, exist_ok=True)
    file = WORK / f"plantloop-{size}{suffix}"
    Image.frombytes("RGBA", (size, size), bytes(image.constBits())).save(file)
    return file
