"""Which column holds what, and the quantities that are read from them."""
