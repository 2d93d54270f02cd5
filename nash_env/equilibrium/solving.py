"""The certified Nash equilibrium."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, singledispatch
from itertools import islice
from typing import Any

import numpy as np

from nash_env.equilibrium import affine, charging, elsewhere
from nash_env.equilibrium.costs.deviations import THOROUGH, TOLERANCE, Deviations
from nash_env.equilibrium.costs.responses import survey
from nash_env.equilibrium.methods import multipliers
from nash_env.equilibrium.methods.certificate import Inequality, uncertified
from nash_env.equilibrium.methods.refining import refinements
from nash_env.equilibrium.tolls import are_unique
from nash_env.errors import CostOverflowError, InputError, SolveError
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.derived import Surcharged
from nash_env.games.limits import Capacity
from nash_env.numerics.arrays import Floats, abridged, as_amount
from nash_env.sets.aggregative import AggregativeMap
from nash_env.sets.boxes import CutBox
from nash_env.system.memory import within_memory

EXACT_TOLERANCE = 1e-10
NUMERICAL_TOLERANCE = 1e-6
_FIRST_STEPS = 300
#: How many suspected other equilibria are put to the certificate.
_MOST_SUSPECTS = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium and its certificate.

    Attributes:
        actions: the joint action, (N, d).
        residual: the tolerance reached, max |a - Proj(a - M(a))| for the game map M; in
            units that suit each agent's curvature and action if the game's own are extreme.
        tolerance: the most that the residual was allowed to be.
        tolls: the multipliers of the shared limits in units of cost, (M,); empty with none. The
            residual is then taken with the tolls paid, and covers the limits' own conditions: none
            is exceeded, and none with a toll has slack, by more than this share of its terms.

    >>> import nash_env
    >>> solution = solve(nash_env.make_game("linear-cournot"))
    >>> round(solution.relative_error([[4], [4]]), 4), solution.unique
    (0.25, True)
    """

    actions: Floats
    residual: float
    tolerance: float
    game: Game = field(repr=False)
    tolls: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def tolled(self) -> Game:
        """The ordinary game in which the tolls are paid. `actions` is an equilibrium of it."""
        return self.game.tolled(self.tolls)

    @cached_property
    def tolls_unique(self) -> bool:
        """Whether it is shown that no other tolls support these actions.

        Above 20,000 coordinates only a quick test is made, and False may mean that it cannot tell.
        """
        if not self.game.limits:
            return True
        return are_unique(self.game, self.actions, self.tolls, self.tolerance)

    @cached_property
    def proven_unique(self) -> bool | None:
        """Whether it is the only equilibrium, or None where that cannot be told exactly.

        It can for monotone quadratic games on polyhedra. Under limits, only variational equilibria
        count.
        """
        return affine.is_unique(self.game, self.actions)

    @cached_property
    def unique(self) -> bool:
        """`proven_unique` where that is known. Otherwise True only says that a search failed.

        In a small game with an affine map (up to eight intervals, or as many choices of faces), it
        solves the equilibrium conditions on every choice of faces. Then it reads the game map at up
        to 256 corners, points on faces, inner points and neighbours of `actions`. It follows 6 of
        them if the map leads toward `actions` everywhere, and otherwise up to 64. Large games,
        and those without a gradient, get fewer.
        """
        return self.another is None if self.proven_unique is None else self.proven_unique

    @cached_property
    def another(self) -> Floats | None:
        """A different certified equilibrium, if the search finds one."""
        suspects = elsewhere.suspects(self.game, self.actions, self.tolls)
        for start in islice(suspects, _MOST_SUSPECTS):
            with suppress(SolveError, InputError):  # a cost may not compute in a corner
                other = _certified(self.game, *start, self.tolerance, thorough=False).actions
                if elsewhere.apart(self.game.sets, other, self.actions):
                    return other
        return None

    @cached_property
    def length(self) -> float:
        """‖a*‖, or NaN if the equilibrium is zero or not unique."""
        length = self._norm()
        diameter = float(np.linalg.norm(self.game.sets.diameter))
        zero = length <= 100 * self.tolerance * min(1.0, diameter)
        return np.nan if zero or not self.unique else length

    def _norm(self) -> float:
        return float(np.linalg.norm(self.actions))

    def relative_error(self, x: JointAction) -> Any:
        """‖x - a*‖/‖a*‖ for each joint action, or NaN if the equilibrium is zero or not unique."""
        errors = np.linalg.norm(self.game.joint(x) - self.actions, axis=(-2, -1)) / self.length
        return errors if errors.ndim else float(errors)

    def __repr__(self) -> str:
        tolls = f", tolls={abridged(self.tolls)}" if self.tolls.size else ""
        found = f"actions={abridged(self.actions)}{tolls}, residual={self.residual:.1e}"
        return f"Solution({self.game!r}, {found})"


@within_memory("Solving this game")
def solve(game: Game, tolerance: float | None = None) -> Solution:
    """The game's Nash equilibrium, or `SolveError`: never an uncertified point.

    The tolerance on the residual is 1e-10, or 1e-6 where gradients are numerical. Under shared
    limits it is the variational equilibrium, at which all agents face the same tolls. On nights
    it is a profile for each stay, (K, d), or with scenarios (K, S, d).

    Diagonal charging games, also under a capacity, and nights use Newton's method on the mean load.
    Others use
    extragradient steps with Anderson acceleration, if need be in coordinates that make each agent's
    cost round, and under limits the method of multipliers.

    In a custom game the costs must also confirm, for each agent with the others held still:

    - Newton's step is within 1e-6 of each coordinate's size (1e-12 for one that is zero), or undoes
      a slope that is within its own error, or that so small a change in the others would undo.
    - The slopes' error, from a kink or from rounding, is below 1e-6 of the change in cost over the
      action's size. That size counts as at least 1 in a set that is wider than 1.
    - No deviation saves more, and the cost is convex, on lines through the action: along each edge
      of the set or axis of the curvature, and nine oblique ones. Each has 48 points spread over it,
      and others ever nearer to the action.

    >>> from nash_env import make_game
    >>> solve(make_game("linear-cournot")).actions.round(4)
    array([[5.3333],
           [5.3333]])
    """
    require_game(game)
    if tolerance is None:
        tolerance = EXACT_TOLERANCE if game.exact_gradient else NUMERICAL_TOLERANCE
    tolerance = as_amount(tolerance, "tolerance", positive=True)
    game.verify()
    return find_equilibrium(game, tolerance)


@singledispatch
def find_equilibrium(game: Game, tolerance: float) -> Solution:
    """Solve a checked game. A game with state registers a method of its own."""
    terms = None
    if isinstance(cars := game.plain, ChargingGame) and cars.diagonal:
        terms = cars.own_term.values, 2 * cars.slope.values, 2 * np.atleast_2d(cars.c)
    return _certified(game, *first_guess(game, terms), tolerance)


def first_guess(game: Game, terms: tuple[Floats, Floats, Floats] | None) -> tuple[Floats, Floats]:
    """Actions and tolls to start from. For a diagonal map's `terms`, they are mostly the answer."""
    sets, limits = game.sets, game.limits
    tolls = np.zeros(len(limits))
    if terms is None or not isinstance(sets, CutBox):
        return game.feasible.copy(), tolls
    if isinstance(limits, Capacity):
        return AggregativeMap(sets, *terms, limits.bounds / game.n_agents).solve_with_tolls()
    return AggregativeMap(sets, *terms).solve(), tolls


def _certified(
    game: Game, start: Floats, tolls: Floats, tolerance: float, thorough: bool = True
) -> Solution:
    """The first candidate whose residual is small enough and which the costs confirm."""
    least, fault, what = np.inf, None, f"an equilibrium of {game.name!r}"
    with suppress(CostOverflowError):
        start = game.priceable(start)
        if game.limits:
            found = _limited_candidates(game, start, tolls, tolerance, thorough)
        else:
            found = ((x, tolls, off) for x, off in _candidates(game, start, tolerance, thorough))
        for x, charged, residual in found:
            least, solution = min(least, residual), Solution(x, residual, tolerance, game, charged)
            if residual <= tolerance and not (
                fault := _objection(solution.tolled, x, tolerance, what)
            ):
                return solution
    if fault:
        raise SolveError(f"Could not certify {what}. {fault}")
    raise uncertified(least, tolerance, what)


def _limited_candidates(
    game: Game, start: Floats, tolls: Floats, tolerance: float, thorough: bool
) -> Iterator[tuple[Floats, Floats, float]]:
    free = game.tolled(np.zeros_like(tolls))
    if isinstance(free, ChargingGame):
        stationarity = Inequality(game.tolled(tolls).game_map, game.sets).residual(start)
        yield start, tolls, max(stationarity, multipliers.imbalance(game.limits, start, tolls))

    def settle(penalty: multipliers.Penalty, x: Floats) -> tuple[Floats, float]:
        best, penalised = (x, np.inf), Surcharged(free, penalty)
        for candidate in _candidates(penalised, x, tolerance, thorough):
            best = min(best, candidate, key=lambda each: each[1])
            tolled, what = game.tolled(penalty.charged(best[0])), f"an equilibrium of {game.name!r}"
            # A false answer would lead the tolls astray, so the costs confirm each pass.
            if best[1] <= tolerance and not _objection(tolled, best[0], tolerance, what):
                break
            best = (best[0], np.inf) if best[1] <= tolerance else best
        return best

    first = multipliers.Penalty(game.limits, tolls, game.stiffness)
    yield from multipliers.candidates(settle, first, start, tolerance)


def _candidates(
    game: Game, start: Floats, tolerance: float, thorough: bool
) -> Iterator[tuple[Floats, float]]:
    """Joint actions with their residuals: in the game's units, then in the agents' own."""
    plain = Inequality(game.game_map, game.sets, None if game.exact_gradient else game.map_error)
    cars = isinstance(game.game if isinstance(game, Surcharged) else game, ChargingGame)
    if cars:  # its map is cheap, and a fleet has too many agents to chart
        x, residual = plain.search(start, tolerance)
        yield x, residual
        if game.sets.freedom.sum() > affine.LARGEST:
            return
    else:
        x, residual = plain.search(start, tolerance, _FIRST_STEPS)
        yield x, residual
    # Bounds that stand for none leave the centre far from the answer, and zero near it.
    sets, zero = game.sets, game.sets.project(np.zeros(game.sets.shape))
    if thorough and residual > tolerance:
        yield from refinements(game, zero + 1e-9 * (sets.centre - zero), tolerance)
    yield from refinements(game, x, tolerance)
    if thorough and not cars:
        yield plain.search(start, tolerance, 2000)


def _objection(game: Game, x: Floats, tolerance: float, what: str) -> str | None:
    """What the costs say against a small residual. A cost that is not convex ends the search."""
    allowed = max(tolerance, TOLERANCE)
    if isinstance(game, ChargingGame):
        return charging.gain(game, x, game.game_map(x), allowed)
    costs = game.price(x)
    gradient = game.game_map(x) if game.exact_gradient else None
    for agent in np.flatnonzero(game.sets.freedom).tolist():
        near = survey(game, x, agent, costs[agent])
        if gradient is not None:
            near = near.given(gradient[agent, : near.x.size])
        tried = Deviations(game, x, agent, near, THOROUGH, allowed)
        if concavity := tried.concavity():
            raise SolveError(f"Could not certify {what}. {concavity}")
        if fault := tried.doubt() or tried.gain():
            return fault
    return None
