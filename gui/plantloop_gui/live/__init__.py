"""Live tests in the window: the wizard, arming, the live view, the practice plant and recovery."""
