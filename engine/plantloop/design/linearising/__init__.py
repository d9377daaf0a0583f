"""Input-output linearisation of typed equations, with a linear-quadratic servo."""
