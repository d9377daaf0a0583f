"""Working on a model matrix, under its grid."""
