"""The speed benchmark: each line of work beside its peer or its floor, in one run."""
