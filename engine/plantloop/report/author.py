"""The author of the last change sheet, which the window, the command and Python share."""

from contextlib import suppress
from pathlib import Path

from plantloop.live.home import home_folder

_FILE = "author.txt"


def last_author(home: Path | None = None) -> str:
    try:
        return (home_folder(home) / _FILE).read_text("utf-8", errors="replace").strip()
    except OSError:
        return ""


def remember_author(author: str, home: Path | None = None) -> None:
    """A folder that cannot be written costs only some typing, so it is no error."""
    with suppress(OSError):
        folder = home_folder(home)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _FILE).write_text(author, "utf-8", errors="replace")
