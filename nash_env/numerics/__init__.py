"""Arrays: checking those that users hand in, and compiled arithmetic on them."""
