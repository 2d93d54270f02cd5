"""Dealing with the machine and with users' code: memory, files, packages, imports and errors."""
