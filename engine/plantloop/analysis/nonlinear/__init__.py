"""What can be learnt from typed equations beyond their linear model."""
