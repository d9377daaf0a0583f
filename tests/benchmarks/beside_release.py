"""The same public calls in this tree and in the first release, which is taken from the repository's history."""

import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from identification import drifting_record
from records import ROOT
from scaling import wide_record
from timing import ONE_THREAD, duration, figure, row, table

FIRST_RELEASE = "8d2bfff"
# Each prints its least CPU time for every row. The first call of each loads and compiles, and is no part of a figure.
LOOPS = """
import json, time
import numpy as np
import plantloop as pl

def least(work, repeats):
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)

model, limits, found = pl.model("ogunnaike-ray"), np.array([2.8, 1.25, 85]), {}
scenario = {"output_min": -limits, "output_max": limits, "scan_time": 6}
for method in ("none", "static", "simplified", "inverted"):
    design = pl.decouple(model, method)

    def advanced(scans):
        loop = pl.start_loop(model, design, **scenario)
        for part in range(scans // 10_000):
            loop.set_setpoint(part % 3, 0.5 * (-1) ** part)
            loop.advance(60_000)

    found[method] = [
        least(lambda: advanced(100_000), 20),
        least(lambda: advanced(1_000_000), 4),
        least(lambda: pl.closed_loop(model, design, duration=600_000, **scenario), 4),
    ]
print(json.dumps(found))
"""
TURBINE = """
import json, time
import plantloop as pl
from plantloop.project.examples import located

design = pl.mpc("heavy-duty-turbine", **pl.open_project(located("heavy-duty-turbine")).step("mpc").settings)
pl.compute("turbine-run", controller=design)
start = time.process_time()
figures = pl.compute("turbine-run", controller=design, experiment="long").figures()
print(json.dumps([time.process_time() - start, figures["iae"]]))
"""
FIT = """
import json, sys, time
import pandas as pd
import plantloop as pl

table, settings, repeats = pd.read_pickle(sys.argv[1]), json.loads(sys.argv[2]), int(sys.argv[3])
inputs, outputs = (list(table.filter(like=letter)) for letter in "uy")
pl.fit(pl.read(table[:400], sample_time=1), inputs[:2], outputs[:2], **settings)
data, times = pl.read(table, sample_time=1), []
for _ in range(repeats):
    start = time.process_time()
    pl.fit(data, inputs, outputs, **settings)
    times.append(time.process_time() - start)
print(json.dumps(min(times)))
"""


@contextmanager
def released_tree():
    archive = subprocess.run(
        ["git", "archive", "--format=zip", FIRST_RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE
    )
    with tempfile.TemporaryDirectory() as name:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(name)
        yield Path(name)


def answer_of(script, tree, *arguments, variables=ONE_THREAD):
    """What a script prints as JSON, in a process of its own with that tree's engine."""
    variables = os.environ | variables | {"PYTHONPATH": str(tree / "engine")}
    done = subprocess.run([sys.executable, "-c", script, *arguments], env=variables, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def compared(ours, theirs):
    return f"{duration(ours)} for {duration(theirs)}: {figure(theirs / ours)} ×"


def released_loops():
    with released_tree() as release:
        turns = [[answer_of(LOOPS, tree) for tree in (ROOT, release)] for _ in range(3)]
    table("3 by 3 loop", "`advance`, 100,000 scans", "`advance`, 1,000,000 scans", "`closed_loop`, 100,000 scans")
    for method in turns[0][0]:
        ours, theirs = (
            map(min, zip(*(tree[method] for tree in side), strict=True)) for side in zip(*turns, strict=True)
        )
        row("Separate loops" if method == "none" else f"{method.capitalize()} decoupler", *map(compared, ours, theirs))


def released_turbine():
    with released_tree() as release:
        (ours, our_iae), (theirs, their_iae) = (answer_of(TURBINE, tree) for tree in (ROOT, release))
    table("Work", "Time", "IAE: ours, the release's")
    row(
        "The heavy-duty turbine's 14,000 s at 0.01 s, under MPC",
        compared(ours, theirs),
        f"{our_iae:.6g}, {their_iae:.6g}",
    )


def released_fits():
    """Each has the most that it should take, as a share of the release's time."""
    diagonal = {"structure": "arx", "order": 2, "delay": 1, "coupling": "separate"}
    fits = (
        ("The search `linear`, 5,000 rows, 5 by 3", drifting_record(5, 3, 5000), {"structure": "linear"}, 1, 0.5),
        ("Fitting `arx`, 5,000 rows, 20 outputs, A diagonal", wide_record(1, 20), diagonal, 5, 1),
    )
    with released_tree() as release:
        for work, data, settings, repeats, target in fits:
            pd.DataFrame({name: data[name] for name in data.names}).to_pickle(file := release / "record.pickle")
            arguments = file, json.dumps(settings), str(repeats)
            turns = [[answer_of(FIT, tree, *arguments) for tree in (ROOT, release)] for _ in range(2)]
            ours, theirs = map(min, zip(*turns, strict=True))
            table("Work", "Time", "Target")
            row(
                work,
                compared(ours, theirs),
                f"{figure(1 / target)} ×: {'met' if ours <= target * theirs else '**missed**'}",
            )
