"""Models at several operating points: fitted to the steps of records, typed, or taken from other steps."""
