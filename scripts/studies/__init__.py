"""The experiments behind the published figures: the paper, and the results tables."""
