"""Whether a loop controls better after a change than before it."""
