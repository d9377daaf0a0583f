"""What an MPC with costs would save, against the control that the plant has today."""
