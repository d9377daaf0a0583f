"""Level control: tight, or averaging so that the vessel takes up the upsets."""
