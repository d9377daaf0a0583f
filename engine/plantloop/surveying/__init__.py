"""Many loops at once: which of them to work on, and why."""
