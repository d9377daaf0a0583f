"""The peers' own environment, a process in it, and the table that sets them beside Plantloop."""

import contextlib
import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

from timing import ONE_THREAD, duration, figure, megabytes, row, table

HERE = Path(__file__).parent
ENVIRONMENT, WANTED = HERE.parents[1] / "build" / "peers", HERE / "peers.txt"


@cache
def interpreter():
    """The one that PLANTLOOP_PEERS names, or else that of an environment which is made on first use."""
    if given := os.environ.get("PLANTLOOP_PEERS"):
        if not Path(given).is_file():
            sys.exit(f"PLANTLOOP_PEERS must name a Python that has the packages in {WANTED}. {given} is no file.")
        return given
    python, stamp = ENVIRONMENT / "bin" / "python", ENVIRONMENT / "installed"
    if not (python.exists() and stamp.exists() and stamp.read_text() == WANTED.read_text()):
        print(f"Installing the peers into {ENVIRONMENT}, once.", file=sys.stderr, flush=True)
        for command in (
            [sys.executable, "-m", "venv", "--clear", ENVIRONMENT],
            [python, "-I", "-m", "pip", "install", "-q", "--disable-pip-version-check", "-r", WANTED],
        ):
            if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
                sys.exit("The peers could not be installed. The other groups of benchmarks run without them.")
        stamp.write_text(WANTED.read_text())
    return str(python)


def python(*arguments):
    """A command line for that interpreter, which then sees nothing of Plantloop's environment."""
    return [interpreter(), "-I", *arguments]


@contextlib.contextmanager
def running():
    """Gives a way to call the functions in peer_side.py. One process serves all, so that the two can take turns."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(python(HERE / "peer_side.py"), env=os.environ | ONE_THREAD, **pipes) as process:

        def call(name, *arguments):
            pickle.dump((name, arguments), process.stdin)
            process.stdin.flush()
            try:
                return pickle.load(process.stdout)
            except EOFError:
                sys.exit(f"The peer's '{name}' failed, as shown above. It needs the packages in {WANTED}.")

        yield call


def _row(*cells):
    table("Work", "What is timed", "Plantloop", "Peer", "Ratio", "Target", "Error: ours, the peer's")
    row(*cells)


def beside(work, call, ours, theirs, peer, target=None, errors=""):
    """`target` is how many times as fast."""
    verdict = f"{target}: {'met' if theirs / ours >= target else '**missed**'}" if target else ""
    _row(
        work, call, duration(ours), f"{peer} {duration(theirs)}", f"{figure(theirs / ours)} × as fast", verdict, errors
    )


def memory_beside(call, ours, theirs, peer, part=None):
    """The target is one `part` of the peer's memory."""
    verdict = f"1/{part}: {'met' if ours * part <= theirs else '**missed**'}" if part else ""
    share = f"{ours / theirs:.2f} × as much"
    _row("… the process's peak memory", call, megabytes(ours), f"{peer} {megabytes(theirs)}", share, verdict, "")
