"""A lower bound on one agent's Nash gap, from training it against a frozen policy."""
