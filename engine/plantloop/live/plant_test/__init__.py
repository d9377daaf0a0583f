"""The test that gives a model matrix: its plan from a rough model, and its run."""
