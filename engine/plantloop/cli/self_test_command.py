"""The command that checks an installation."""

import sys

import click

from plantloop.cli import options

CHECK_FAILED = 1


@click.command("self-test")
@options.as_json
def self_test(as_json: bool) -> None:
    """Check this installation: run every method once, and try the files, reports and plant links.

    It touches no real plant: the links are tried against a practice plant on the loopback address.
    """
    from plantloop.cli.output import print_json
    from plantloop.self_test import running

    verdicts = []
    for verdict in running.self_test():
        verdicts.append(verdict)
        click.echo(f"{'FAILED' if verdict.error else 'ok':6} {verdict.seconds:5.1f} s  {verdict.name}", err=as_json)
    failed = [verdict for verdict in verdicts if verdict.error]
    for verdict in failed:
        click.echo(f"\nError in '{verdict.name}': {verdict.error}", err=True)
    if as_json:
        checks = [{**verdict._asdict(), "status": "failed" if verdict.error else "ok"} for verdict in verdicts]
        print_json({"passed": not failed, "checks": checks}, ())
    else:
        click.echo(f"\n{len(verdicts) - len(failed)} of {len(verdicts)} checks passed.")
    sys.exit(CHECK_FAILED if failed else 0)
