"""Plants typed as differential equations: their text, their graph of operations, and their steady states."""
