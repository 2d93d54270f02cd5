"""The description of a sweep (games × learners × seeds), and digests that tell sweeps apart."""
