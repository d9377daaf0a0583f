"""What the benchmarks share."""

import statistics
import subprocess
import sys
import time

FRAME = 1 / 60


def timed(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def report(work, seconds, yardstick, reference):
    print(f"{work:<46}{1000 * seconds:9.1f} ms  {seconds / reference:6.2f} x {yardstick} ({1000 * reference:.1f} ms)")


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


def heading(*titles):
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells):
    """A line of a Markdown table."""
    print("| " + " | ".join(cells) + " |", flush=True)
