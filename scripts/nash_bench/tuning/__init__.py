"""The search for a learner's settings."""
