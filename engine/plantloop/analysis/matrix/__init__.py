"""A model as a matrix of cells, CVs by MVs and DVs: their names, grades, step responses and collinear pairs."""
