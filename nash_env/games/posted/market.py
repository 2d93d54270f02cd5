"""Round by round: the posted price, what of it is announced, and the bills."""

import copy
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.posted.season import Season, limited_part
from nash_env.numerics.arrays import Floats, as_finite, dot, ratio
from nash_env.observation import View

#: In a round, the default operator goes this share of the way to the toll that would clear an
#: excess. Learners take about as many rounds to answer.
OPERATOR_STEP = 1 / 100


def view_of(game: Game) -> View:
    """An agent observes the announced price if there is one: a day's, a toll, or their sum."""
    announces = limited_part(game) or (isinstance(game, Season) and game.announced)
    return View(price=game.dimension if announces else 0)


class Market:
    """For S games of one kind and shape, each with its own clock and its own operator.

    Attributes:
        rounds: played since each began, (S,).
        tolls: of the coming round, (S, M). M is 0 with no limits.
        overload: of the last round, as a share of the limit, (S,).
        announced: the part of the coming round's price that agents are told, (S, 1 or N, d).
    """

    def __init__(self, games: Sequence[Game]) -> None:
        first, plain = games[0], [game.plain for game in games]
        self._seasons = [game for game in games if isinstance(game, Season)]
        self._limited = [part for game in games if (part := limited_part(game))]
        kinds = {(part.limits.bounds.size, part.operator is None) for part in self._limited}
        counts = {len(self._seasons), len(self._limited)}
        if len(kinds) > 1 or counts - {0, len(games)} or len({*map(view_of, games)}) > 1:
            raise InputError("The draws of a game must agree in having prices by day, or limits.")
        self._alike = all(game is first for game in games)
        self._price = type(plain[0]).price_together(plain)
        self.posts = bool(self._seasons or self._limited)
        self.rounds = np.zeros(len(games), np.int64)
        self.tolls = np.zeros((len(games), kinds.pop()[0] if kinds else 0))
        self._operators = [copy.deepcopy(part.operator) for part in self._limited]
        self.overload = np.zeros(len(games))
        self._sizes = np.array([part.limits.size for part in self._limited])
        self._days: list[int] = []
        self._tariff = self.announced = self._posted = np.zeros((len(games), 1, first.dimension))
        self._post()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_operators": cloudpickle.dumps(self._operators)}  # may be lambdas

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _operators=cloudpickle.loads(state["_operators"]))

    def restart(self, which: NDArray[np.bool_]) -> None:
        """Put these games back at their first day, with no toll."""
        self.rounds[which], self.tolls = 0, np.where(which[:, None], 0.0, self.tolls)
        for k in np.flatnonzero(which) if self._limited else ():
            self._operators[k] = copy.deepcopy(self._limited[k].operator)
        self._post()

    def bills(self, x: Floats) -> Floats:
        """What each agent pays in the coming round: (S, N, d) -> (S, N)."""
        costs = self._price(x)
        return costs + dot(self._posted, x)[..., 0] if self.posts else costs

    def advance(self, x: Floats) -> None:
        """Read the meter after a round in which `x` was played, and post the next one's price."""
        if self._limited:
            if self._alike:
                excess = self._limited[0].limits.excess(x)
            else:
                excess = np.array(
                    [g.limits.excess(a) for g, a in zip(self._limited, x, strict=True)]
                )
            self.tolls = np.maximum(self._operate(excess), 0.0)
            self.overload = ratio(excess, self._sizes).max(1, initial=0.0)
        if self.posts:
            self.rounds += 1
            self._post()

    def _operate(self, excess: Floats) -> Floats:
        if self._operators[0] is None:
            stiffness = [part.stiffness for part in self._limited[: 1 if self._alike else None]]
            return self.tolls + OPERATOR_STEP * excess * stiffness
        tolls = self.tolls.copy()
        for operator, own, over in zip(self._operators, tolls, excess, strict=True):
            new = as_finite(operator(own.copy(), over), "The operator's tolls")  # type: ignore[misc]
            if new.shape != own.shape:
                raise InputError(f"The operator must return {own.size} tolls, not {new.shape}.")
            own[:] = new
        return tolls

    def _post(self) -> None:
        days = list(map(Season.day_of, self._seasons, self.rounds.tolist()))
        if days != self._days:
            today = np.array([s.prices[k] for s, k in zip(self._seasons, days, strict=True)])
            self._days, self._tariff = days, today.reshape(len(days), -1, today.shape[-1])
        self._posted = self._tariff
        self.announced = self._tariff * bool(self._seasons and self._seasons[0].announced)
        if self._limited:
            if self._alike:
                tolls = self._limited[0].limits.prices(self.tolls)
            else:
                pairs = zip(self._limited, self.tolls, strict=True)
                tolls = np.array([part.limits.prices(own) for part, own in pairs])
            self._posted, self.announced = self._posted + tolls, self.announced + tolls
