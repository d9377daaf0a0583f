"""From the record of a relay test to a model and its ultimate point."""
