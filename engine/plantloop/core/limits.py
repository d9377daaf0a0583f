"""Sizes past which Plantloop refuses quickly instead of exhausting the computer."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from zipfile import ZipFile

from plantloop.core.errors import LimitError, SettingsError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str

    def check(self, amount: float, subject: str, advice: str = "") -> None:
        if amount > self.most:
            raise LimitError(f"{subject} is past the limit of {self.most:,} {self.unit}. {advice}".rstrip())


FILE_BYTES = Limit(2_000_000_000, "bytes (2 GB)")
UNPACKED_BYTES = Limit(4_000_000_000, "unpacked bytes (4 GB)")
ROWS = Limit(20_000_000, "rows")
COLUMNS = Limit(2_000, "columns")
VALUES = Limit(200_000_000, "values")
EXPRESSION_LENGTH = Limit(20_000, "characters")
EXPRESSION_DEPTH = Limit(100, "levels of nesting")
STATES = Limit(500, "states")
MATRIX_STATES = Limit(5_000, "states in a matrix of low-order cells")
SIMULATED_SAMPLES = Limit(50_000_000, "simulated samples")
RUN_BYTES = Limit(5_000_000_000, "bytes (5 GB)")
# One core does about a billion of these operations in a second.
RUN_OPERATIONS = Limit(2_000_000_000_000, "operations (about half an hour)")
DESIGN_OPERATIONS = Limit(16_000_000_000, "operations (about 15 s)")
# No plant has numbers beyond these, and their squares and products would overflow.
LARGEST_NUMBER = 1e30
SMALLEST_NUMBER = 1e-30

# Real tables shrink by tens of times. Only a large archive that has shrunk by far more is refused for that alone.
_MOST_EXPANSION = 200
_HARMLESS_BYTES = 100_000_000


def check_magnitude(number: complex, subject: str) -> None:
    if abs(number) > LARGEST_NUMBER:
        raise SettingsError(f"{subject} is past the limit of {LARGEST_NUMBER:g} in size.")
    if 0 < abs(number) < SMALLEST_NUMBER:
        raise SettingsError(f"{subject} is nearer to 0 than the limit of {SMALLEST_NUMBER:g}.")


@contextmanager
def refusing_when_exhausted() -> Iterator[None]:
    """Input that is within each limit may still exhaust the computer's memory, or the range of its numbers."""
    try:
        yield
    except MemoryError:
        raise LimitError("There is not enough free memory for this. Use a shorter run or record.") from None
    except (OverflowError, ValueError) as error:
        # By its name, so that this module needs no NumPy.
        if not (isinstance(error, OverflowError) or type(error).__name__ == "LinAlgError"):
            raise
        raise LimitError(
            f"The arithmetic broke down ({error}), as it does when times or gains are many powers of ten apart. Check "
            "the sizes and units of the model and the settings."
        ) from error


def check_archive(archive: ZipFile, name: str) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    UNPACKED_BYTES.check(unpacked, name)
    if unpacked > max(_HARMLESS_BYTES, _MOST_EXPANSION * sum(member.compress_size for member in archive.infolist())):
        raise LimitError(f"{name} unpacks to {unpacked:,} bytes, past the limit of {_MOST_EXPANSION} times its size.")
