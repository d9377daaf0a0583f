"""Linear discrete models: polynomial, impulse-response and subspace estimators."""
