"""The flags that say where work runs, and the progress that long commands show."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

workers = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Processes to use; all cores for a long job otherwise."
)
cluster = click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler, such as tcp://127.0.0.1:8786.")


@contextmanager
def showing_progress() -> Iterator[None]:
    """On one line of standard error, if that is a terminal."""
    from plantloop.core import progress

    width = 70

    def show(fraction: float | None, activity: str) -> None:
        if fraction is not None and sys.stderr.isatty():
            click.echo(f"\r{activity:<{width}.{width}}", err=True, nl=False)

    try:
        with progress.listening(show):
            yield
    finally:
        if sys.stderr.isatty():
            click.echo(f"\r{'':<{width}}\r", err=True, nl=False)
