"""Models with static curves: block-oriented fits, and the check of a valve in closed loop."""
