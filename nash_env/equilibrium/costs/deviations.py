"""Tests of whether an action is a best response, from the costs of actual deviations from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nash_env.equilibrium.costs.neighbourhood import LocalModel
from nash_env.games.base import Game
from nash_env.games.differences import EPSILON, fit_lines
from nash_env.numerics.arrays import Floats, abridged, divide_or_zero, norm

#: An action counts as a best response if it is within this share of its size of being one.
TOLERANCE = 1e-6
#: Deviations go only this share of the way to the boundary, where a cost such as x·log(x) may not
#: be computable.
_SHORT_OF_BOUNDARY = 0.99
#: An action with one free coordinate has only one line to test, so that line gets more points.
_EXTRA_POINTS_ON_ONLY_LINE = 6


@dataclass(frozen=True)
class Effort:
    """How many deviations to try on lines through an action.

    Attributes:
        even_points: the number of deviations that are spread evenly over each line.
        shrink_factor: further deviations approach the action, each nearer by this factor.
        nearest_share: those deviations stop at this share of the action's size.
        oblique_lines: the number of lines besides those along the model's directions.
    """

    even_points: int
    shrink_factor: float
    nearest_share: float
    oblique_lines: int


QUICK = Effort(even_points=5, shrink_factor=10.0, nearest_share=1e-2, oblique_lines=3)
THOROUGH = Effort(even_points=48, shrink_factor=3.0, nearest_share=1e-5, oblique_lines=9)


@dataclass(frozen=True, eq=False)
class Deviations:
    """Other actions that `agent` could take, and what their costs show about its current action.

    Attributes:
        joint_action: what the other agents play, (agents, d).
        model: the local model of the agent's cost. Its action is the one that is being tested.
        effort: how many deviations are tried.
        tolerance: the relative error within which the action counts as a best response.
    """

    game: Game
    joint_action: Floats
    agent: int
    model: LocalModel
    effort: Effort
    tolerance: float = TOLERANCE

    @cached_property
    def _lines(self) -> list[tuple[Floats, Floats, Floats]]:
        """The other actions that the agent tries, as a tuple for each line through its action.

        A tuple holds the line's unit direction (d,), the signed distances of k deviations along it,
        (k,), and how much more each costs than the tested action, (k,). The game raises its own
        error if such a cost is NaN or -inf.
        """
        model = self.model
        directions = self._line_directions()
        even_points = self.effort.even_points
        if len(directions) == 1:
            even_points += _EXTRA_POINTS_ON_ONLY_LINE

        ahead, behind = (model.action_set.room(model.action, sign * directions) for sign in (1, -1))
        extents = zip(ahead, behind, model.action_sizes(directions), strict=True)
        distances = [self._distances(*extent, even_points) for extent in extents]
        points = np.vstack(
            [
                model.action + line_distances[:, None] * direction
                for direction, line_distances in zip(directions, distances, strict=True)
            ]
        )

        costs = model.cost_function(points)
        is_valid = costs > -np.inf  # false for NaN too
        if not is_valid.all():
            # The game raises an error that names the agent and the action at fault.
            self.game.price(self._joint_action_with(points[np.argmin(is_valid)]))
        line_ends = np.cumsum([len(line_distances) for line_distances in distances])
        rises = np.split(costs - model.cost, line_ends[:-1])
        return list(zip(directions, distances, rises, strict=True))

    def _line_directions(self) -> Floats:
        """Return the unit directions of the lines along which the agent deviates, (lines, d).

        They are the `directions` of the local cost model and, if it has several, some random
        oblique ones, which are the same at every call.
        """
        directions = self.model.directions
        ahead, behind = self.model.room
        if len(directions) <= 1:
            return directions

        shares = np.random.default_rng(0).random((self.effort.oblique_lines, len(directions)))
        shares[0] = ahead > behind  # the first line points toward the farthest corner
        moves = shares * (ahead + behind) - behind
        # Every other line is scaled to the size of the action, and not to that of the set.
        sizes = self.model.action_sizes(directions)
        moves[2::2] = np.clip(moves[2::2], -shares[2::2] * sizes, shares[2::2] * sizes)
        oblique = moves @ directions
        return np.vstack([directions, oblique * divide_or_zero(1.0, norm(oblique))])

    def _distances(self, ahead: float, behind: float, size: float, even_points: int) -> Floats:
        """Return the signed distances from the tested action at which to try others on one line.

        The action set reaches the distance `ahead` along the line, and `behind` against it. About
        `even_points` points are evenly spaced over that range. Others approach the action, down to
        the share `effort.nearest_share` of `size`, the action's magnitude along the line.
        """
        nearest = self.effort.nearest_share * size
        distances = []
        for sign, room in ((1, ahead), (-1, behind)):
            if room > nearest:
                count = max(1, round(even_points * room / (ahead + behind)))
                spacing = _SHORT_OF_BOUNDARY * room / count
                distances += [sign * spacing * k for k in range(1, count + 1)]

                distance = spacing / self.effort.shrink_factor
                while distance > nearest:
                    distances.append(sign * distance)
                    distance = distance / self.effort.shrink_factor
        return np.array(distances)

    def _joint_action_with(self, action: Floats) -> Floats:
        """Return a copy of the joint action in which this agent plays `action`."""
        joint_action = self.joint_action.copy()
        joint_action[self.agent, : action.size] = action
        return joint_action

    def cheapest(self) -> tuple[Floats, float]:
        """Return the cheapest of the other actions that the agent tries, (d,), and its cost.

        If none is cheaper than the tested action, `model.action`, return that action and its cost.
        """
        best_rise = 0.0
        best_distance = 0.0
        best_direction = self.model.action  # any vector will do while the distance is zero
        for direction, distances, rises in self._lines:
            if rises.min(initial=0.0) < best_rise:
                best_rise = rises.min()
                best_distance = distances[rises.argmin()]
                best_direction = direction
        return self.model.action + best_distance * best_direction, self.model.cost + best_rise

    def find_concavity(self) -> str | None:
        """Return an error message if the agent's cost is seen not to be convex, or else None.

        It is seen so if, on a line through the tested action, a cost lies above the chord between
        its two neighbours by more than rounding and `tolerance` explain.
        """
        model = self.model
        for direction, distances, rises in self._lines:
            # Sort the points on this line, with the action itself among them.
            is_finite = np.isfinite(rises)
            positions = np.r_[distances[is_finite], 0.0]
            order = np.argsort(positions)
            positions = positions[order]
            heights = np.r_[rises[is_finite], 0.0][order]

            # Measure how far each inner point lies above the chord between its two neighbours.
            share = (positions[1:-1] - positions[:-2]) / (positions[2:] - positions[:-2])
            chord_terms = (1 - share) * heights[:-2], share * heights[2:]
            excess = heights[1:-1] - sum(chord_terms)
            noise = 1e-6 * (np.abs(chord_terms[0]) + np.abs(chord_terms[1]) + np.abs(heights[1:-1]))
            position_rounding = EPSILON * np.abs(positions[1:-1]) * np.abs(model.slopes).sum()
            noise += 30 * (model.rounding + position_rounding)

            slopes = (excess - noise) / np.maximum(np.abs(positions[:-2]), np.abs(positions[2:]))
            if slopes.max(initial=0.0) > 0 and slopes.max() > self._allowed_slope(direction):
                k = slopes.argmax()
                first = abridged(model.action + positions[k] * direction)
                last = abridged(model.action + positions[k + 2] * direction)
                return (
                    f"The cost of {self._agent_name} is not convex: between its actions {first} "
                    f"and {last} it lies {excess[k]:.4g} above the chord, at the joint action "
                    f"{abridged(self.joint_action)}. Make each cost convex in the agent's own "
                    "action."
                )
        return None

    def find_saving(self) -> str | None:
        """Return an error message if the agent's tested action is not a best response, or None.

        It is not if Newton's step or a sampled deviation shows the cost still falling, more steeply
        than rounding, or a relative error of `tolerance` in the actions, explains.
        """
        model = self.model
        directions = model.directions
        sizes = model.action_sizes(directions, min_size=1e-6)

        # Where Newton's step is not negligible, find the slope that is left beyond its own error.
        move, slope_changes = model.newton_step(trust_lengths=sizes)
        is_long = np.abs(move) > self.tolerance * sizes
        slopes_left = np.where(is_long, np.abs(slope_changes) - 3 * model.slope_errors, 0)
        newton_action = model.action_set.project(model.action + move @ directions)
        newton_cost = model.cost_function(newton_action[None])[0]
        if model.cost - min(self.cheapest()[1], newton_cost) <= 30 * model.rounding:
            # Near a minimum as flat as that of x⁴, no cost can show the rest of the way.
            for k in np.flatnonzero(slopes_left > 0):
                slopes_left[k] -= self.tolerance * self._cost_change(directions[k]) / sizes[k]
        descents = list(zip(directions, slopes_left, strict=True))

        # Add each line's steepest fall beyond what rounding and Newton's step explain.
        explained = 30 * model.rounding + 10 * abs(model.predicted_saving(move))
        for direction, distances, rises in self._lines:
            steepest_fall = ((-rises - explained) / np.abs(distances)).max(initial=0.0)
            descents.append((direction, steepest_fall))

        for direction, slope in descents:
            if slope > 0 and slope > self._allowed_slope(direction):
                return (
                    f"The cost of {self._agent_name} still falls along the direction "
                    f"{abridged(direction)}, so its action is not a best response. Run `nash-env "
                    "check` to see whether the game is convex and monotone."
                )
        return None

    def find_unreliable_slope(self, negligible_saving: float = 0.0) -> str | None:
        """Return an error message if a kink or rounding hides a slope of the agent's cost, or None.

        The slopes are those of `model`, at the tested action. One is reliable if its error can hide
        a saving of no more than `negligible_saving`, or `tolerance` times the change in cost over a
        move as long as the action's own magnitude.
        """
        model = self.model
        for direction, hidden_saving, modelled_change in self._hidden_savings():
            if hidden_saving <= max(self.tolerance * modelled_change, negligible_saving):
                continue
            size = model.action_sizes(direction[None])[0]
            cost_change = self._cost_change(direction)
            is_indifferent = cost_change <= model.rounding / 2 and hidden_saving <= 1e-9
            if is_indifferent:
                continue
            allowed_saving = self.tolerance * max(cost_change, size * self.coupling(direction))
            if not hidden_saving <= allowed_saving:
                return (
                    f"The slope of {self._agent_name}'s cost at {abridged(model.action)} is hidden "
                    "by a kink, or by rounding. Smooth the cost, or take a large constant out of "
                    "it."
                )
        return None

    def _hidden_savings(self) -> Iterator[tuple[Floats, float, float]]:
        """Yield a tuple for each direction where an error in the cost's slope may hide a saving.

        It holds the unit direction (d,), the saving that could be hidden, and how much the cost in
        `model` changes along that direction. The last two are for a move from the tested action
        that is as long as that action's own magnitude.
        """
        model = self.model
        sizes = model.action_sizes(model.directions)
        slopes = model.slopes
        errors = model.slope_errors
        if model.has_exact_slopes:  # only the slope that Newton's step would remove is in doubt
            _, slope_changes = model.newton_step(trust_lengths=sizes)
            errors = np.minimum(errors, np.abs(slope_changes))

        modelled_changes = np.abs(slopes) * sizes + model.curvatures * sizes**2 / 2
        room_downhill = np.where(slopes < 0, *model.room)
        is_held_by_bound = (room_downhill <= 1e-12 * sizes) & (np.abs(slopes) > 10 * errors)
        for k in np.flatnonzero(~is_held_by_bound):
            yield model.directions[k], errors[k] * sizes[k], modelled_changes[k]

        # In a corner, the cost may rise along each edge and still fall between the edges. A convex
        # cost has no such fold if its slope along the sum of the edges is the sum of their slopes.
        is_one_sided = np.array([not line.central for line in model.lines])
        if is_one_sided.sum() > 1 and not model.has_exact_slopes:
            edge_steps = model.steps * is_one_sided
            move = edge_steps @ model.directions
            direction = move / norm(move)
            shares = edge_steps / norm(move)
            (line,) = fit_lines(
                model.cost_function, model.action_set, model.action, model.cost, direction[None]
            )
            fold = shares @ slopes - line.slope - 3 * (np.abs(shares) @ errors + line.error)
            size = model.action_sizes(direction[None])[0]
            yield direction, fold * size, abs(line.slope) * size

    def _distant_actions(self, direction: Floats) -> Floats:
        """Return the tested action moved by its own magnitude along ±`direction`, (1 or 2, d).

        The moves are cut short to stay inside the agent's set. One that is then under a quarter as
        long as the other is left out.
        """
        model = self.model
        both_ways = np.array([direction, -direction])
        rooms = _SHORT_OF_BOUNDARY * model.action_set.room(model.action, both_ways)
        lengths = np.minimum(rooms, model.action_sizes(direction[None]))
        actions: Floats = model.action + np.outer(lengths * [1, -1], direction)
        return actions[np.flatnonzero(lengths >= lengths.max() / 4)]

    def _cost_change(self, direction: Floats) -> float:
        """Return how much the agent's cost changes, unsigned, if it moves along ±`direction` (d,).

        The move starts at the tested action, and is as long as that action's magnitude, if the set
        allows. Of the two sides, the one with the smaller change counts.
        """
        costs = self.model.cost_function(self._distant_actions(direction))
        return float(np.abs(costs - self.model.cost).min())

    def _allowed_slope(self, direction: Floats) -> float:
        """Return how much slope in this agent's cost small errors in the others' actions explain.

        The slope is along `direction` (d,). Small means a share `tolerance` of those actions'
        sizes.
        """
        return self.tolerance * self.coupling(direction)

    def coupling(self, direction: Floats) -> float:
        """Estimate how strongly the other agents affect this agent's slope along `direction`.

        Return the change in that slope if the others' actions changed by their own size. It is
        scaled up from a few random changes of 1%, and is 0 if rounding explains the change.
        """
        model = self.model
        sets = self.game.sets
        share = 1e-2
        ends = np.array([model.action, self._distant_actions(direction)[0]])
        sizes = share * np.maximum(np.abs(self.joint_action), 1e-3 * np.minimum(1.0, sets.reach))

        rises = [np.diff(model.cost_function(ends))]
        for factors in np.random.default_rng(0).uniform(-1, 1, (2, *sizes.shape)):
            for side in (1, -1):  # an action at a bound can move to one side only
                perturbed = sets.project(self.joint_action + side * factors * sizes)
                rises.append(np.diff(self.game.own_cost(perturbed, self.agent)(ends)))

        with np.errstate(invalid="ignore"):
            change = np.ptp(rises) / 2 - 2 * model.rounding - 4 * EPSILON * np.abs(rises).max()
        return float(change / share / np.linalg.norm(ends[1] - ends[0])) if change > 0 else 0.0

    @property
    def _agent_name(self) -> str:
        """The name by which messages call the agent, such as "player_0"."""
        return self.game.agent_name(self.agent)
