"""The pieces that our learners are built from, each one idea.

Every constant here is a pure number, the same for all games. docs/learners.md says how they were
chosen. Arrays are (S, N, d), or (S, N, 1) for one number an agent.
"""
