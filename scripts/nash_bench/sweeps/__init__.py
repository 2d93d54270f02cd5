"""What is asked: games × learners × seeds, and what tells one such sweep from another."""
