"""The pieces that our learners are built from.

A number in parentheses, such as (9), is that of an equation in docs/equations.md. Arrays have the
shape (seeds, agents, d) for actions of d coordinates, or (seeds, agents, 1) for one number for each
agent. A *row* is one agent of one seed. The equations' constants are not set here: each is an
option of the learner.
"""
