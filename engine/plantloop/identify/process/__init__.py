"""Low-order process models with dead time, fitted on the free-run error."""
