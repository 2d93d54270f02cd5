"""Tools that use only an agent's cost function: a local model, deviations, and a best response."""
