"""What came out: runs, the folder that keeps them, and what they show."""
