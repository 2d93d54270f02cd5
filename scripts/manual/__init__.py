"""Tools for the manual: its navigation, its reference pages, and its tables of results."""
