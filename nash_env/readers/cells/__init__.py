"""Parse the text of cells and headers into numbers, times, units and normalized words."""
