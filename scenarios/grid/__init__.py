"""The generator of the paper's grid."""
