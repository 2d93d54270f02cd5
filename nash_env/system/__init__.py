"""What is asked of the machine: memory, files, and the user's modules."""
