"""The benchmark of speed and memory, whose table is in docs/speed.md.

Each line of the table measures one piece of our work, and compares it with a reference from the
same run. The reference is a *peer*, which is another library that does the same work; a *floor*,
which is the least that the work could take; a smaller size of the same work; or a fixed budget.
"""
