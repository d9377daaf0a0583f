"""`before-after` on simulated pairs of records. PLANTLOOP_SEEDS chooses the seeds, as in 7 or 100-109."""

import statistics
import time

import loop_pairs
from timing import duration, row, table
from untidy import _seeds, _share

import plantloop as pl


def _judged(story):
    for seed in _seeds("5000-5049"):
        pair = loop_pairs.pair(story, seed)
        start = time.process_time()
        result = pl.before_after(pair.before, pair.after)
        yield pair, result, time.process_time() - start


def _summary(name, judged):
    outcomes = [result.outcome for _, result, _ in judged]
    replayed = [(pair, result.like_for_like) for pair, result, _ in judged if result.like_for_like]
    misses = [abs(change.percent - pair.true_change) for pair, change in replayed]
    row(
        name,
        *(_share(outcome == wanted for outcome in outcomes) for wanted in ("better", "unclear", "worse")),
        f"{statistics.median(misses):.0f} points" if misses else "",
        _share(change.interval[0] <= pair.true_change <= change.interval[1] for pair, change in replayed),
        duration(statistics.median(seconds for *_, seconds in judged)),
    )


def before_after():
    table(
        "Story",
        "Better",
        "Unclear",
        "Worse",
        "Median miss of the replay",
        "Its interval holds the truth",
        "Median time",
    )
    for name, stories in (("All cures", loop_pairs.CURES), ("All unchanged", loop_pairs.UNCHANGED)):
        everything = []
        for story in stories:
            judged = list(_judged(story))
            _summary(story, judged)
            everything += judged
        _summary(name, everything)
        if loop_pairs.SLOW_VALVE in stories:
            others = [case for case in everything if case[0].story != loop_pairs.SLOW_VALVE]
            _summary(f"{name} but the seldom-moving valves", others)
    retuned = list(_judged(loop_pairs.RETUNED))
    _summary("Retuned at random, truly better", [case for case in retuned if case[0].true_change < 0])
    _summary("Retuned at random, truly worse", [case for case in retuned if case[0].true_change >= 0])
