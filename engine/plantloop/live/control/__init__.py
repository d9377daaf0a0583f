"""A saved controller on a real plant: one more experiment under the runner and its guard."""
