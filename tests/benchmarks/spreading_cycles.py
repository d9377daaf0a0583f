"""Simulated plants in which a cycle spreads: how often its source is ranked first, and what is joined in error."""

import tempfile
from collections import Counter
from pathlib import Path

import sites
from connected_plants import SOURCES, connected_plant, write_plant
from timing import row, table

import plantloop as pl

# The weights were set on seeds below 1,000. Choose a new first seed here after changing any of them.
FIRST_SEED, PLANTS = 3000, 90
UNRELATED_LOOPS = 150


def share(part, whole):
    return f"{part} of {whole} ({100 * part / max(whole, 1):.0f} %)"


def sources(first_seed=FIRST_SEED, plants=PLANTS):
    """A plant counts if any loop but the source is found to cycle. Each is surveyed again without its source."""
    spread, first, said, right, without_source = (Counter() for _ in range(5))
    for seed in range(first_seed, first_seed + plants):
        plant = connected_plant(seed)
        with tempfile.TemporaryDirectory() as folder:
            write_plant(plant, Path(folder), seed)
            survey = pl.survey(folder, fit=False, workers=1)
            if not any(loop.figures.get("oscillating") for loop in survey.loops if loop.name != plant.source):
                continue
            Path(folder, f"{plant.source}.csv").unlink()
            without_source.update(group.source_is for group in pl.survey(folder, fit=False, workers=1).cycle_groups[:1])
        spread[plant.kind] += 1
        for group in survey.cycle_groups[:1]:
            first[plant.kind] += group.source == plant.source
            said[group.source_is] += 1
            right[group.source_is] += group.source == plant.source
    table("Source", "Ranked first")
    for kind in SOURCES:
        row(kind, share(first[kind], spread[kind]))
    row("All", share(first.total(), spread.total()))
    table("The survey says", "The first suspect is right", "Said with the source left out")
    for word in ("likely", "outside", "unclear"):
        row(word, share(right[word], said[word]), share(without_source[word], without_source.total()))


def unrelated(loops=UNRELATED_LOOPS):
    """Loops that share only their clock. Every one has a fault that makes it cycle."""
    with tempfile.TemporaryDirectory() as folder:
        for number in range(loops):
            fault = ("stiction", "tight", "upset")[number % 3]
            sites.write_loop(sites.simulated_loop(FIRST_SEED + number, fault), Path(folder))
        survey = pl.survey(folder, fit=False)
    cycling = sum(bool(loop.figures.get("oscillating")) for loop in survey.loops)
    table("Unrelated loops that cycle", "Put in a group")
    row("On one clock", share(sum(len(group.loops) for group in survey.cycle_groups), cycling))
