"""Reading a controller's settings, writing new ones, and putting the old ones back."""
