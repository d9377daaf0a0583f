"""Tests on a running plant: links to it, the moves of each test, the guard and the runner."""
