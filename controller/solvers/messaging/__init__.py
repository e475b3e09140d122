"""How agents reach each other, in one process or over MPI."""
