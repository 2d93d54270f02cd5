"""The results of a comparison: runs, the folder that stores them, rankings and statistics."""
