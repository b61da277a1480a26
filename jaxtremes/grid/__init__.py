"""A fit in every cell of a grid."""
