"""Find which column of a table holds what, and read times, energies, prices and loads."""
