"""Playing rounds of a game and scoring them, on arrays alone.

Every environment, comparison and parameter search is built on this package.
"""
