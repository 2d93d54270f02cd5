"""The learners, one to a file. They may import action sets, but no other part of a game.

Every learner runs for many seeds and agents at once. Actions have the shape (seeds, agents, d),
where d is the number of coordinates of an action, and costs have the shape (seeds, agents, 1).
A number in parentheses, such as (9), is that of an equation in docs/equations.md.
"""
