"""The game classes: the charging game, games from a cost function, and prices and limits."""
