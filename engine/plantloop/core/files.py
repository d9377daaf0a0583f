"""Reading and writing files so that a failure names its cause and loses nothing."""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from plantloop.core import limits
from plantloop.core.errors import FileError

PathLike = str | os.PathLike[str]


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """A stream that can seek, also for a pipe."""
    file = Path(path)
    try:
        if not file.exists():
            raise FileError(f"There is no file {file}.")
        if file.is_dir():
            raise FileError(f"{file} is a folder, not a file.")
        limits.FILE_BYTES.check(file.stat().st_size, file.name)
        with file.open("rb") as stream:
            yield stream if stream.seekable() else io.BytesIO(stream.read())
    except OSError as error:
        raise FileError(f"Cannot read {file}: {error.strerror}.") from None


def read_bytes(path: PathLike) -> bytes:
    with opened(path) as stream:
        return stream.read()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content takes the file's place only once it is whole on the disk."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists() and not target.is_file():
            # A device or a pipe, such as standard output, must not be renamed over.
            with target.open("wb") as stream:
                yield stream
            return
        if target.exists() and not os.access(target, os.W_OK):
            # Renaming over it would succeed, since that asks only the folder.
            raise PermissionError(errno.EACCES, "It is read-only")
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Any earlier file there is unchanged.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


def bundled(folder: str) -> Path:
    """The `resources`, `projects` or `docs` folder: at the top of a checkout, or inside the installed package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parents[1] / folder
