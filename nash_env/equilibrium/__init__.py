"""The true answers for a game: equilibria, Nash gaps, the social optimum, and its assumptions."""
