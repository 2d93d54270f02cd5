"""Replay a site's recorded stays night by night, under fixed rules and with learners."""
