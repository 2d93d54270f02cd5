"""Tuning: the search for the settings with which a learner does best on one game."""
