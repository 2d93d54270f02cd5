"""From text to numbers, times, units and words."""
