"""Proof that an installed Plantloop is whole: every method, and every part that a frozen build could lack."""
