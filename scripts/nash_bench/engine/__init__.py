"""Run a sweep: split it into jobs, play and measure them, here or in other processes."""
