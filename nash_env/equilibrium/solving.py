"""Finding a Nash equilibrium, and certifying it by its residual and by the agents' costs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, singledispatch
from itertools import islice
from typing import Any

import numpy as np

from nash_env.equilibrium import affine, charging, elsewhere
from nash_env.equilibrium.costs.deviations import THOROUGH, TOLERANCE, Deviations
from nash_env.equilibrium.costs.responses import fit_agent_model
from nash_env.equilibrium.methods import multipliers
from nash_env.equilibrium.methods.certificate import VariationalInequality, uncertified_error
from nash_env.equilibrium.methods.refining import rescaled_candidates
from nash_env.equilibrium.tolls import are_tolls_unique
from nash_env.errors import CostOverflowError, InputError, SolveError
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.derived import Surcharged
from nash_env.games.limits import Capacity
from nash_env.numerics.arrays import Floats, abridged, as_amount
from nash_env.sets.aggregative import AggregativeMap
from nash_env.sets.boxes import CutBox
from nash_env.system.memory import refuse_if_out_of_memory

#: The default tolerances on the residual, with an exact and with a numerical gradient.
EXACT_TOLERANCE = 1e-10
NUMERICAL_TOLERANCE = 1e-6
#: The most steps in a stage of the first search, and of the last, in any but a charging game.
_FIRST_SEARCH_STEPS = 300
_LAST_SEARCH_STEPS = 2000
#: How many suspected further equilibria `Solution.another` tries to certify.
_MAX_SUSPECTS = 10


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
        """The game with the tolls in place of the limits. `actions` is an equilibrium of it."""
        return self.game.tolled(self.tolls)

    @cached_property
    def tolls_unique(self) -> bool:
        """Whether it is shown that no other tolls support these actions.

        Above 20,000 coordinates only a quick test is made, and False may mean that it cannot tell.
        """
        if not self.game.limits:
            return True
        return are_tolls_unique(self.game, self.actions, self.tolls, self.tolerance)

    @cached_property
    def proven_unique(self) -> bool | None:
        """Whether this is the only equilibrium, or None where that cannot be decided exactly.

        It can be decided for monotone quadratic games on polyhedra. Under limits, only variational
        equilibria count.
        """
        return affine.is_unique(self.game, self.actions)

    @cached_property
    def unique(self) -> bool:
        """Whether this is the only equilibrium: by `proven_unique` if known, or else by a search.

        After a search, True only says that no other equilibrium was found. In a small game with an
        affine map (up to eight intervals, or as many choices of faces), the search solves the
        equilibrium conditions on every choice of faces. Then it reads the game map at up to 256
        corners, points on faces, inner points and neighbours of `actions`. It follows 6 of them if
        the map leads toward `actions` everywhere, and otherwise up to 64. Large games, and those
        without a gradient, get fewer.
        """
        return self.another is None if self.proven_unique is None else self.proven_unique

    @cached_property
    def another(self) -> Floats | None:
        """The joint action of a different certified equilibrium, or None if a search finds none."""
        suspects = elsewhere.suspected_equilibria(self.game, self.actions, self.tolls)
        for start, tolls in islice(suspects, _MAX_SUSPECTS):
            with suppress(SolveError, InputError):  # a cost may not be computable in a corner
                other = _solve_from(self.game, start, tolls, self.tolerance, thorough=False).actions
                if elsewhere.are_distinct(self.game.sets, other, self.actions):
                    return other
        return None

    @cached_property
    def length(self) -> float:
        """The norm ‖a*‖ of this equilibrium a*, or NaN if a* is zero or not unique.

        Relative errors are divided by it. Deciding uniqueness may start a search for other
        equilibria.
        """
        length = self._norm()
        diameter = float(np.linalg.norm(self.game.sets.diameter))
        is_zero = length <= 100 * self.tolerance * min(1.0, diameter)
        return np.nan if is_zero or not self.unique else length

    def _norm(self) -> float:
        """Return the Euclidean norm of the equilibrium's joint action."""
        return float(np.linalg.norm(self.actions))

    def relative_error(self, x: JointAction) -> Any:
        """Return ‖x - a*‖/‖a*‖, the relative distance of `x` from this equilibrium a*.

        The result is a float for one joint action, and an array for a stack of them. It is NaN if
        the equilibrium is zero or not unique.
        """
        errors = np.linalg.norm(self.game.joint(x) - self.actions, axis=(-2, -1)) / self.length
        return errors if errors.ndim else float(errors)

    def __repr__(self) -> str:
        """Return text that shows the game, the abridged actions, any tolls, and the residual."""
        tolls = f", tolls={abridged(self.tolls)}" if self.tolls.size else ""
        details = f"actions={abridged(self.actions)}{tolls}, residual={self.residual:.1e}"
        return f"Solution({self.game!r}, {details})"


@refuse_if_out_of_memory("Solving this game")
def solve(game: Game, tolerance: float | None = None) -> Solution:
    """Return a certified Nash equilibrium of `game`, or raise `SolveError` if none is found.

    An uncertified point is never returned. The default `tolerance` on the residual is 1e-10, or
    1e-6 where gradients are numerical. The residual of a joint action x is max |x - Proj(x - M(x))|
    for the game map M. Under shared limits the result is the variational equilibrium, at which all
    agents face the same tolls. The result's `actions` are (agents, d). On nights they are a profile
    for each stay, (stays, periods), or with scenarios (stays, scenarios, periods).

    Diagonal charging games, also under a capacity, and nights use Newton's method on the mean load.
    Others use extragradient steps with Anderson acceleration, if need be in coordinates in which
    each agent's cost curves equally in all directions, and under limits the method of multipliers.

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
    """Return a certified equilibrium of a `game` that `solve` has validated, or raise `SolveError`.

    `tolerance` bounds the residual, max |x - Proj(x - M(x))| for the game map M. A game with state
    registers a separate implementation.
    """
    cars = game.plain
    terms = None
    if isinstance(cars, ChargingGame) and cars.diagonal:
        terms = cars.own_term.values, 2 * cars.slope.values, 2 * np.atleast_2d(cars.c)
    start, tolls = first_guess(game, terms)
    return _solve_from(game, start, tolls, tolerance)


def first_guess(game: Game, terms: tuple[Floats, Floats, Floats] | None) -> tuple[Floats, Floats]:
    """Return a joint action, (agents, d), and tolls, (limits,), at which to start solving `game`.

    `terms` are (own, coupling, offset), each (1 or agents, d), if agent i's cost gradient is own·aᵢ
    + coupling·ā + offset in each period, where ā is the mean action. The guess is then usually the
    solution already. If `terms` is None, or the action sets are not a `CutBox`, the guess is a
    feasible joint action and zero tolls.
    """
    sets = game.sets
    limits = game.limits
    tolls = np.zeros(len(limits))
    if terms is None or not isinstance(sets, CutBox):
        return game.feasible.copy(), tolls
    if isinstance(limits, Capacity):
        return AggregativeMap(sets, *terms, limits.bounds / game.n_agents).solve_with_tolls()
    return AggregativeMap(sets, *terms).solve(), tolls


def _solve_from(
    game: Game, start: Floats, tolls: Floats, tolerance: float, thorough: bool = True
) -> Solution:
    """Search from the joint action `start` and `tolls`, and return the first certified solution.

    A candidate is certified if its residual is within `tolerance` and the costs confirm that no
    agent can save by moving alone. Raise `SolveError` if no candidate is. Unless `thorough` is
    true, the slow fallbacks are skipped.
    """
    goal = f"an equilibrium of {game.name!r}"
    best_residual = np.inf
    objection = None
    with suppress(CostOverflowError):
        start = game.priceable(start)
        if game.limits:
            candidates = _candidates_with_limits(game, start, tolls, tolerance, thorough)
        else:
            candidates = (
                (x, tolls, residual)
                for x, residual in _candidates_without_limits(game, start, tolerance, thorough)
            )
        for x, candidate_tolls, residual in candidates:
            best_residual = min(best_residual, residual)
            solution = Solution(x, residual, tolerance, game, candidate_tolls)
            if residual <= tolerance:
                objection = _find_objection(solution.tolled, x, tolerance, goal)
                if not objection:
                    return solution

    if objection:
        raise SolveError(f"Could not certify {goal}. {objection}")
    raise uncertified_error(best_residual, tolerance, goal)


def _candidates_with_limits(
    game: Game, start: Floats, tolls: Floats, tolerance: float, thorough: bool
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield candidate equilibria of a game with shared limits, as (joint action, tolls, residual).

    They come from the method of multipliers, which begins at `start` and `tolls`. In a charging
    game, that starting point is itself the first candidate. The method aims at a residual within
    `tolerance`, and `thorough` allows slow fallbacks.
    """
    goal = f"an equilibrium of {game.name!r}"
    untolled = game.tolled(np.zeros_like(tolls))
    if isinstance(untolled, ChargingGame):
        stationarity = VariationalInequality(game.tolled(tolls).game_map, game.sets).residual(start)
        yield start, tolls, max(stationarity, multipliers.limit_residual(game.limits, start, tolls))

    def solve_penalised(penalty: multipliers.Penalty, x: Floats) -> tuple[Floats, float]:
        """Solve the game with `penalty` in place of its limits, starting from the joint action `x`.

        Return the joint action with the lowest residual that was found, and that residual. It is
        infinite if the agents' costs show that the action is no equilibrium.
        """
        best = x
        best_residual = np.inf
        penalised = Surcharged(untolled, penalty)
        for candidate, residual in _candidates_without_limits(penalised, x, tolerance, thorough):
            if residual < best_residual:
                best = candidate
                best_residual = residual
            tolled = game.tolled(penalty.tolls_at(best))
            if best_residual <= tolerance:
                # A false answer would lead the tolls astray, so the costs must confirm each pass.
                if not _find_objection(tolled, best, tolerance, goal):
                    break
                best_residual = np.inf
        return best, best_residual

    first_penalty = multipliers.Penalty(game.limits, tolls, game.stiffness)
    yield from multipliers.search(solve_penalised, first_penalty, start, tolerance)


def _candidates_without_limits(
    game: Game, start: Floats, tolerance: float, thorough: bool
) -> Iterator[tuple[Floats, float]]:
    """Yield candidate equilibria of a game with no shared limits, as (joint action, residual).

    Each search aims at a residual within `tolerance`. The first candidate comes from a search from
    `start` in the game's units, and later ones from searches in rescaled coordinates. If
    `thorough`, a search from near zero and a longer search are added.
    """
    map_error = None if game.exact_gradient else game.map_error
    inequality = VariationalInequality(game.game_map, game.sets, map_error)
    base_game = game.game if isinstance(game, Surcharged) else game
    is_charging = isinstance(base_game, ChargingGame)
    if is_charging:
        # This map is cheap, so the first search can be long. A large fleet has too many agents to
        # rescale one by one.
        x, residual = inequality.search(start, tolerance)
        yield x, residual
        if game.sets.freedom.sum() > affine.MAX_FREE_COORDINATES:
            return
    else:
        x, residual = inequality.search(start, tolerance, _FIRST_SEARCH_STEPS)
        yield x, residual

    # With huge bounds that stand for "unbounded", the answer is nearer to zero than to the centre.
    sets = game.sets
    origin = sets.project(np.zeros(sets.shape))
    if thorough and residual > tolerance:
        yield from rescaled_candidates(game, origin + 1e-9 * (sets.centre - origin), tolerance)
    yield from rescaled_candidates(game, x, tolerance)
    if thorough and not is_charging:
        yield inequality.search(start, tolerance, _LAST_SEARCH_STEPS)


def _find_objection(game: Game, x: Floats, tolerance: float, goal: str) -> str | None:
    """Return a message that says why the costs do not confirm `x` as an equilibrium, or None.

    An objection is that an agent can save by moving alone, or that the slope of its cost is
    unreliable, judged at the relative `tolerance`, or 1e-6 if that is larger. Raise `SolveError` if
    a cost is seen not to be convex, which ends the whole search. `goal` is what that error calls
    the equilibrium.
    """
    cost_tolerance = max(tolerance, TOLERANCE)
    if isinstance(game, ChargingGame):
        return charging.find_saving(game, x, game.game_map(x), cost_tolerance)

    costs = game.price(x)
    gradient = game.game_map(x) if game.exact_gradient else None
    for agent in np.flatnonzero(game.sets.freedom).tolist():
        model = fit_agent_model(game, x, agent, costs[agent])
        if gradient is not None:
            model = model.with_gradient(gradient[agent, : model.action.size])
        deviations = Deviations(game, x, agent, model, THOROUGH, cost_tolerance)
        if concavity := deviations.find_concavity():
            raise SolveError(f"Could not certify {goal}. {concavity}")
        if objection := deviations.find_unreliable_slope() or deviations.find_saving():
            return objection
    return None
