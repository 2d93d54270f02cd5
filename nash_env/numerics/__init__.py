"""Array tools: checks for the numbers that users pass in, and arithmetic compiled with Numba."""
