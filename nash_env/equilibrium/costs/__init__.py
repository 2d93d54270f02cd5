"""What one agent's costs themselves show: a local model, deviations, and its best response."""
