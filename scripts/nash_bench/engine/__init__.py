"""Playing a sweep: the match itself, its jobs, and the places where they run."""
