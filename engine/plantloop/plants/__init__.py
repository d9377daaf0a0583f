"""The plants of the papers."""
