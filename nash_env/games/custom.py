"""`CustomGame`, which makes a game from a user's cost function."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from nash_env.errors import CostOverflowError, InputError, OutsideSetError
from nash_env.games.base import Game
from nash_env.games.differences import (
    LineFit,
    differentiation_directions,
    fit_lines,
    gradient_from,
    length_scales,
)
from nash_env.numerics.arrays import Floats, abridged, as_floats
from nash_env.sets import ActionSet, Box
from nash_env.sets.stacking import AgentSets, pad
from nash_env.system.memory import refuse_if_out_of_memory
from nash_env.system.pickling import PicklesFunctions

#: A function of a joint action: an (N, d) array, or a list of N vectors if their lengths differ.
JointFunction = Callable[[Any], Any]
#: `verify` compares the gradient with the costs for at most this many agents at each point.
_AGENTS_TO_VERIFY = 10
#: An error message lists the actions of at most this many agents.
_AGENTS_TO_SHOW = 10


class CustomGame(PicklesFunctions, Game):
    """Any convex game, from a function of one joint action that returns the N costs.

    Args:
        costs: `x[i]` is agent i's action. `x` is an (N, d) array, or a list of vectors if agents
            differ in dimension. It may be a lambda or a closure.
        action_sets: one set for each agent.
        gradient: each agent's gradient in its own action, shaped like `x`. Without it, costs are
            differentiated numerically within the sets; the part across a set's hull is then zero.
        name: what tables call the game.
        quadratic: True if the game map is affine, so that `check` can answer exactly.
        defined_outside: False if the costs mean nothing outside the sets. Such play is refused.
        vectorized: True if `costs` takes leading axes, (..., N, d) or a list of (..., dᵢ), and
            returns (..., N). Many joint actions then take one call.

    >>> from nash_env import Box
    >>> duopoly = CustomGame(lambda x: -x[:, 0] * (16 - x.sum()), [Box(0, 16)] * 2)
    >>> duopoly.costs([[4], [6]])
    array([-24., -36.])
    """

    functions_attribute = "_functions"

    @refuse_if_out_of_memory("This game")
    def __init__(
        self,
        costs: JointFunction,
        action_sets: Iterable[ActionSet],
        gradient: JointFunction | None = None,
        *,
        name: str = "custom",
        quadratic: bool = False,
        defined_outside: bool = True,
        vectorized: bool = False,
    ) -> None:
        """Make a game from a user's cost function, or raise InputError if an argument is unusable.

        Args:
            costs: maps a joint action to the N agents' costs. It gets an (N, d) array, or a list of
                vectors if the agents differ in dimension.
            action_sets: one set for each agent.
            gradient: maps a joint action to each agent's cost gradient in its own action. With
                None, the costs are differentiated numerically.
            name: what tables call the game.
            quadratic: whether the gradients are affine in the joint action.
            defined_outside: whether the costs mean anything outside the action sets.
            vectorized: whether `costs` takes leading batch axes. If so, it is called here to check.
        """
        if not callable(costs) or not (gradient is None or callable(gradient)):
            raise InputError("costs and gradient must be functions of the joint action.")
        self._functions = {"cost": costs, "gradient": gradient}
        self.action_sets = AgentSets(self._checked_sets(action_sets))
        self.sets = self.action_sets.stacked
        self.name = name
        self.quadratic = quadratic
        self.defined_outside = defined_outside
        self.exact_gradient = gradient is not None
        self._verified = not self.exact_gradient
        self.vectorized = vectorized
        if vectorized:
            self._verify_vectorized()

    def _checked_sets(self, action_sets: Iterable[ActionSet]) -> tuple[ActionSet, ...]:
        """Return `action_sets` as a tuple. Raise InputError if it is empty or a set is unusable."""
        sets: list[ActionSet] = []
        if isinstance(action_sets, Iterable) and not isinstance(action_sets, ActionSet):
            try:
                # A generator builds each set during this loop, so the set's own errors arise here.
                for action_set in action_sets:
                    if not isinstance(action_set, ActionSet) or len(action_set.shape) != 1:
                        raise InputError(
                            f"It is {abridged(action_set)}. Use nash_env's Box, ChargingSet, "
                            "Simplex, Ball or Polytope."
                        )
                    sets.append(action_set)
            except InputError as error:
                name = self.agent_name(len(sets))
                raise InputError(f"The action set of {name} is unusable. {error}") from error
        if not sets:
            raise InputError("action_sets must be a list with one set for each agent.")
        return tuple(sets)

    def price(self, x: Floats) -> Floats:
        """Return the user's costs at the joint actions `x`: (..., agents, d) -> (..., agents).

        Raise InputError if a cost is not finite, or if `x` lies where the costs are undefined.
        """
        if not self.defined_outside:
            self._require_inside(x, "The cost is undefined outside the sets")
        joints = x.reshape(-1, *self.sets.shape)
        costs = self._require_finite(self._unchecked_costs(joints), joints, "cost")
        return costs.reshape(x.shape[:-1])

    def game_map(self, x: Floats) -> Floats:
        """Return each agent's cost gradient in its own action, shaped like the joint actions `x`.

        It comes from the user's gradient function, or else from numerical differentiation. Raise
        InputError if it is not finite, or if `x` lies where the costs are undefined.
        """
        if not self.defined_outside:
            self._require_inside(x, "The gradient is undefined outside the sets")
        joints = x.reshape(-1, *self.sets.shape)
        if self.exact_gradient:
            gradients = np.array([self._gradient_at(joint) for joint in joints])
        else:
            gradients = np.array([self._differentiate(joint)[0] for joint in joints])
        return self._require_finite(gradients, joints, "gradient").reshape(x.shape)

    def map_error(self, x: Floats) -> Floats:
        """Return the numerical error of each entry of the game map at the joint action `x`.

        The result is shaped like `x`, (agents, d). It is zero if the user gave a gradient function.
        """
        return super().map_error(x) if self.exact_gradient else self._differentiate(x)[1]

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this game: its sets, flags and the user's functions."""
        return *super().definition(), self._functions

    def verify(self) -> None:
        """Raise InputError if the user's gradient disagrees with the costs at two random points.

        The points come from a fixed seed, and up to ten agents are checked at each. A pass is
        remembered, and later calls skip the check. So does a game without a user's gradient.
        """
        if self._verified:
            return
        rng = np.random.default_rng(0)
        for _ in range(2):
            x = self.priceable(self.sets.sample(rng))
            gradients = self.game_map(x)
            costs = self.price(x)
            for agent in rng.permutation(self.n_agents)[:_AGENTS_TO_VERIFY].tolist():
                gradient = gradients[agent, : self.dimensions[agent]]
                self._verify_agent_gradient(x, agent, costs[agent], gradient)
        self._verified = True

    def _verify_agent_gradient(self, x: Floats, agent: int, cost: float, gradient: Floats) -> None:
        """Raise InputError if `gradient` disagrees with finite differences of the agent's cost.

        `cost` and `gradient` are what the user's functions gave for `agent` at joint action `x`.
        """
        action = x[agent, : self.dimensions[agent]]
        directions, lines = self._fit_lines(x, agent, cost)
        slopes = np.array([line.slope for line in lines])
        lengths = length_scales(self.action_sets[agent], action, directions, min_size=1e-6)

        tolerance = 1e-3 * np.abs(slopes) + 1e-9 * np.abs(directions) @ np.abs(gradient)
        tolerance += [10 * line.error for line in lines]
        tolerance += 1e-6 * lengths * [abs(line.curvature) for line in lines]
        if (np.abs(directions @ gradient - slopes) > tolerance).any():
            self._raise_at(
                x,
                f"The gradient given for {self.agent_name(agent)} is not that of its cost: "
                f"it is {abridged(gradient)}, and differences give "
                f"{abridged(gradient_from(directions, slopes))},",
            )

    def _verify_vectorized(self) -> None:
        """Raise InputError if a batch of joint actions gets other costs than each does alone.

        A cost function that sums over the wrong axis would otherwise mix up a batch silently. The
        user's function is called on three to five random joint actions, from a fixed seed.
        """
        rng = np.random.default_rng(0)
        batch_size = min({3, 4, 5} - set(self.sets.shape))  # so that no other axis has this length
        joints = np.array([self.priceable(self.sets.sample(rng)) for _ in range(batch_size)])
        batch_costs = self.price(joints)
        single_costs = np.array([self.price(x) for x in joints])
        tolerance = 1e-5 * np.ptp(single_costs, axis=0) + 1e-9 * np.abs(single_costs)
        if (np.abs(batch_costs - single_costs) > tolerance).any():
            raise InputError(
                "The cost function is declared vectorized, but gives other costs for a batch of "
                "joint actions than for each alone. Count its axes from the end, as in x[..., 0]."
            )

    def _fit_lines(self, x: Floats, agent: int, cost: float) -> tuple[Floats, list[LineFit]]:
        """Fit the cost of `agent` along directions through its action in the joint action `x`.

        `cost` is the agent's cost at `x`. Return the directions, as rows, and a fit for each.
        """
        action_set = self.action_sets[agent]
        action = x[agent, : self.dimensions[agent]]
        if action_set.contains(action):
            directions = differentiation_directions(action_set, action)
            region = action_set
        else:
            # The cost is defined outside the set, so the differences need not stay inside it.
            directions = action_set.basis()
            half_width = action_set.reach + np.abs(action)
            region = Box(action - half_width, action + half_width)
        return directions, fit_lines(self.own_cost(x, agent), region, action, cost, directions)

    def _differentiate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the game map at the joint action `x` by finite differences, and its error.

        Both are shaped like `x`. An agent's entries are infinite if its cost could not be fitted.
        """
        gradient, error = np.zeros((2, *x.shape))
        for agent, cost in enumerate(self.price(x).tolist()):
            directions, lines = self._fit_lines(x, agent, cost)
            slopes_to_gradient = gradient_from(directions, np.eye(len(directions)))
            entries = (agent, slice(directions.shape[1]))
            slope_errors = [line.error for line in lines]
            if np.isfinite(slope_errors).all():
                gradient[entries] = [line.slope for line in lines] @ slopes_to_gradient
                error[entries] = slope_errors @ np.abs(slopes_to_gradient)
            else:
                gradient[entries] = np.inf
                error[entries] = np.inf
        return gradient, error

    def _unchecked_costs(self, joints: Floats) -> Floats:
        """Return the user's costs (k, agents) of k joint actions, even if they are inf or NaN."""
        with np.errstate(all="ignore"):  # `price` reports a NaN with its agent, not as a warning
            if self.vectorized:
                return self._costs_at(joints)
            return np.array([self._costs_at(joint) for joint in joints])

    def _costs_at(self, x: Floats) -> Floats:
        """Call the user's cost function once on `x`, and return a new array of the agents' costs.

        `x` is one joint action, or a batch if the function is vectorized. An overflow gives
        infinite costs, and a result of the wrong type or shape raises InputError.
        """
        shape = x.shape[:-1]
        try:
            result = self._call_user_function("cost", x)
        except CostOverflowError:
            return np.full(shape, np.inf)
        try:
            costs = as_floats(result, "The costs")
        except InputError:
            self._raise_at(x, f"The cost function returned {abridged(result)}, not real numbers,")
        if costs.shape not in (shape, (*shape, 1)):
            batch_text = f" in each of {shape[0]} joint actions, {shape}" if shape[1:] else ""
            self._raise_at(
                x,
                f"The cost function returned shape {costs.shape}, not one cost for each "
                f"of the {self.n_agents} agents{batch_text},",
            )
        return costs.reshape(shape).copy()  # the function may reuse its array

    def _gradient_at(self, x: Floats) -> Floats:
        """Call the user's gradient function on one joint action `x`, and return (agents, d).

        Short rows are padded with zeros. Raise InputError if the result has the wrong shape.
        """
        with np.errstate(all="ignore"):
            result = self._call_user_function("gradient", x)
        rows = [as_floats(row, "A gradient") for row in result] if np.iterable(result) else []
        rows = [np.atleast_1d(row) for row in rows]
        if len(rows) != self.n_agents:
            self._raise_at(
                x, f"The gradient function returned {len(rows)} rows, not {self.n_agents},"
            )
        for agent, (row, size) in enumerate(zip(rows, self.dimensions, strict=True)):
            if row.shape != (size,):
                name = self.agent_name(agent)
                self._raise_at(x, f"The gradient of {name} has shape {row.shape}, not {(size,)},")
        return pad(rows)

    def _call_user_function(self, quantity: str, x: Floats) -> Any:
        """Return what the user's function for `quantity`, "cost" or "gradient", gives at `x`.

        The function gets a copy of the joint action, as a list of vectors if the agents differ in
        dimension. Its exceptions become an InputError, and an overflow a CostOverflowError.
        """
        function: Any = self._functions[quantity]
        argument = x.copy()  # the function may write into its argument
        try:
            if self.ragged:
                return function([argument[..., i, :size] for i, size in enumerate(self.dimensions)])
            return function(argument)
        except Exception as error:
            error_type = CostOverflowError if isinstance(error, OverflowError) else InputError
            self._raise_at(
                x, f"The {quantity} function raised {type(error).__name__} ({error})", error_type
            )

    def _require_finite(self, values: Floats, joints: Floats, quantity: str) -> Floats:
        """Return `values` unchanged, or raise an error that names the agent if one is not finite.

        `values` are the "cost" or the "gradient", as `quantity` says, at each of the joint actions
        `joints`. An infinite value raises CostOverflowError, and a NaN raises InputError.
        """
        if not np.isfinite(values).all():
            k, agent = np.argwhere(~np.isfinite(values))[0, :2]
            value = abridged(np.asarray(values[k, agent]))
            name = self.agent_name(agent)
            error_type = CostOverflowError if np.isinf(values[k]).any() else InputError
            self._raise_at(joints[k], f"The {quantity} of {name} is {value}", error_type)
        return values

    def _raise_at(
        self, x: Floats, problem: str, error_type: type[InputError] = InputError
    ) -> NoReturn:
        """Raise `error_type` with the text `problem`, followed by the agents' actions in `x`.

        Of a batch, the first joint action is shown. If an action lies outside its set, raise
        OutsideSetError instead, because that is the likely cause.
        """
        self._require_inside(x, f"{problem} outside the sets")
        joint = x.reshape(-1, *self.sets.shape)[0]
        shown_agents = range(min(self.n_agents, _AGENTS_TO_SHOW))
        actions = ", ".join(
            f"{self.agent_name(i)} plays {self._format_action(joint, i)}" for i in shown_agents
        )
        ellipsis = ", ..." if self.n_agents > len(shown_agents) else ""
        raise error_type(
            f"{problem} when {actions}{ellipsis}. Mend the function, or shrink the sets to where "
            "it is defined."
        )

    def _require_inside(self, x: Floats, problem: str) -> None:
        """Raise OutsideSetError, opening with `problem`, if an action in `x` is outside its set."""
        inside = self.sets.contains(x)
        if not inside.all():
            *batch_index, agent = np.argwhere(~inside)[0]
            action = self._format_action(x[tuple(batch_index)], agent)
            raise OutsideSetError(
                f"{problem}: {self.agent_name(agent)} played {action}, which is not in its set. "
                "Play only feasible actions."
            )

    def _format_action(self, x: Floats, agent: int) -> str:
        """Return the action of `agent` in the joint action `x` as short text for a message."""
        return abridged(x[agent, : self.dimensions[agent]])
