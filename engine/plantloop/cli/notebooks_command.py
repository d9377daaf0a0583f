"""The command that hands out the notebooks."""

from pathlib import Path

import click

from plantloop.cli.files import OUTPUT_FOLDER


@click.command()
@click.argument("folder", type=OUTPUT_FOLDER)
def notebooks(folder: str) -> None:
    """Copy the Jupyter notebooks, one for a first fit and one for each paper, into FOLDER."""
    from plantloop.core.files import bundled, make_folder, replacing

    make_folder(folder)
    for source in sorted(bundled("notebooks").glob("*.ipynb")):
        target = Path(folder, source.name)
        if target.exists():
            click.echo(f"{target} is there already, and was left as it is.")
            continue
        with replacing(target) as stream:
            stream.write(source.read_bytes())
        click.echo(target)
