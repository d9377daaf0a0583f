"""One module for the examples of each paper. They share their simulated plants with the tests."""
