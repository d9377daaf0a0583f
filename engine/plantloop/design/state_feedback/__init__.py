"""State feedback by block solvents, by a search of their freedom, or by LQR; and the observer that runs it."""
