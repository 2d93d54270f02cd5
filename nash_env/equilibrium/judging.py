"""The equilibrium of each day of a game, and how far joint actions are from it."""

import numpy as np

from nash_env.equilibrium.solving import Solution, solve
from nash_env.games.base import Game
from nash_env.games.posted.market import view_of
from nash_env.games.posted.season import Season, limited_part
from nash_env.numerics.arrays import Floats

#: How many coordinates of solutions are kept, beyond the newest.
_KEPT = 2**18


class Judge:
    """Solves a game's days as they are asked for. A game with no prices by day has one."""

    def __init__(self, game: Game) -> None:
        self.game, self._solved = game, dict[bytes, Solution]()

    def _at(self, prices: Floats | None) -> Solution:
        key = b"" if prices is None else prices.tobytes()
        if key not in self._solved:
            if len(self._solved) * max(self.game.sets.low.size, 2**8) > _KEPT:
                self._solved.pop(next(iter(self._solved)))
            day = self.game.at(prices) if isinstance(self.game, Season) else self.game  # type: ignore[arg-type]
            self._solved[key] = solve(day)
        return self._solved[key]

    def _prices(self, rounds_before: int) -> Floats | None:
        game = self.game
        return game.prices[game.day_of(rounds_before)] if isinstance(game, Season) else None

    def solution(self, rounds_before: int = 0) -> Solution:
        """That of the round which follows so many."""
        return self._at(self._prices(rounds_before))

    def trials(self, rounds_before: int, tolls: Floats) -> list[tuple[Solution, Floats | None]]:
        """The days on which a strategy is scored, each with the price (N, d) announced on it.

        That is the day of this round, under the operator's `tolls`. Test days take its place if
        there are any. No operator has seen those, so each has its equilibrium's tolls.
        """
        game, limited = self.game, limited_part(self.game)
        held_out = game.test_prices if isinstance(game, Season) else None
        found: list[tuple[Solution, Floats | None]] = []
        for prices in [self._prices(rounds_before)] if held_out is None else held_out:
            solution, told = self._at(prices), np.zeros(game.sets.shape)
            if prices is not None and isinstance(game, Season) and game.announced:
                told += prices
            if limited:
                told += limited.limits.prices(tolls if held_out is None else solution.tolls)
            found.append((solution, told if view_of(game).price else None))
        return found
