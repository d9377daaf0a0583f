"""The manual, shown in the window with no network."""
