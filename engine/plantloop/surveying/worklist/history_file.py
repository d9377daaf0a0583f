"""The SQLite file of a site's history.

Each use of it is one transaction. So a scheduled survey and several windows can share it, and a crash leaves it whole.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from plantloop.core.errors import FileError
from plantloop.core.files import PathLike, first_bytes
from plantloop.core.overwriting import protect

SUFFIX = ".history"
_FORMAT = 1
# SQLite keeps this number, which spells "PlLp", at a fixed place in the file's header.
_MARK = b"PlLp"
_MARK_AT = 68
_LONGEST_WAIT_SECONDS = 30.0
_TABLES = (
    "CREATE TABLE surveys (id INTEGER PRIMARY KEY, digest TEXT UNIQUE, date TEXT, added TEXT)",
    "CREATE TABLE loops (key TEXT, date TEXT, survey INTEGER, name TEXT, findings TEXT, priority REAL, change TEXT,"
    " state TEXT, PRIMARY KEY (key, date, survey))",
    "CREATE INDEX loops_by_survey ON loops (survey)",
    "CREATE TABLE marks (id INTEGER PRIMARY KEY, key TEXT, date TEXT, field TEXT, value TEXT)",
    f"PRAGMA application_id = {int.from_bytes(_MARK)}",
    f"PRAGMA user_version = {_FORMAT}",
)


def holds_history(path: PathLike) -> bool:
    return first_bytes(path, _MARK_AT + len(_MARK))[_MARK_AT:] == _MARK


@contextmanager
def transaction(path: Path, to_write: bool = False, may_create: bool = False) -> Iterator[sqlite3.Connection]:
    """It is undone if the block fails."""
    try:
        if not (may_create or path.exists()):
            raise FileError(f"There is no history {path}.")
        if path.is_dir() or not path.parent.is_dir():
            raise FileError(f"The history {path} must be a file in a folder that exists.")
        with closing(sqlite3.connect(path, _LONGEST_WAIT_SECONDS, isolation_level=None)) as base:
            base.execute("BEGIN IMMEDIATE" if to_write else "BEGIN")
            _prepare(path, base, may_create)
            protect(path)
            yield base
            base.execute("COMMIT")
    except (sqlite3.Error, OSError, ValueError) as error:
        raise FileError(f"Cannot use {path} as a site's history: {error}. It is unchanged.") from None


def _prepare(path: Path, base: sqlite3.Connection, may_create: bool) -> None:
    (mark,), (version,), (tables,) = (
        base.execute(query).fetchone()
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    # SQLite takes a file of one byte for an empty one.
    if may_create and not (tables or path.stat().st_size):
        for statement in _TABLES:
            base.execute(statement)
    elif mark != int.from_bytes(_MARK):
        raise FileError(f"{path} is not a site's history. Give another name: a new file is made if need be.")
    elif version > _FORMAT:
        raise FileError(f"The history {path} was written by a newer Plantloop. Update this one.")
