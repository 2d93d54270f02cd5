"""The experiments behind the tables and figures in the docs. `results.py` runs them all."""
