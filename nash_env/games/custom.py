"""A game from a plain cost function."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from nash_env.errors import CostOverflowError, InputError, OutsideSetError
from nash_env.games.base import Game
from nash_env.games.differences import Line, frame, gradient_from, magnitude, read_lines
from nash_env.numerics.arrays import Floats, abridged, as_floats
from nash_env.sets import ActionSet, Box
from nash_env.sets.stacking import Roster, pad
from nash_env.system.memory import within_memory
from nash_env.system.pickling import PicklesFunctions

#: Takes a joint action: an (N, d) array, or a list of N vectors if their lengths differ.
JointFunction = Callable[[Any], Any]
_AGENTS_TO_VERIFY = 10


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

    @within_memory("This game")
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
        if not callable(costs) or not (gradient is None or callable(gradient)):
            raise InputError("costs and gradient must be functions of the joint action.")
        self._functions = {"cost": costs, "gradient": gradient}
        self.action_sets = Roster(self._collect(action_sets))
        self.sets = self.action_sets.stacked
        self.name, self.quadratic, self.defined_outside = name, quadratic, defined_outside
        self.exact_gradient = gradient is not None
        self._verified = not self.exact_gradient
        self.vectorized = vectorized
        if vectorized:
            self._verify_vectorized()

    def _collect(self, action_sets: Iterable[ActionSet]) -> tuple[ActionSet, ...]:
        sets: list[ActionSet] = []
        if isinstance(action_sets, Iterable) and not isinstance(action_sets, ActionSet):
            try:
                for action_set in action_sets:  # a generator builds, and may refuse, a set here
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
        if not self.defined_outside:
            self._refuse_outside(x, "The cost is undefined outside the sets")
        joints = x.reshape(-1, *self.sets.shape)
        return self._finite(self._unchecked_costs(joints), joints, "cost").reshape(x.shape[:-1])

    def game_map(self, x: Floats) -> Floats:
        if not self.defined_outside:
            self._refuse_outside(x, "The gradient is undefined outside the sets")
        joints = x.reshape(-1, *self.sets.shape)
        if self.exact_gradient:
            gradients = np.array([self._gradient_at(at) for at in joints])
        else:
            gradients = np.array([self._differentiate(at)[0] for at in joints])
        return self._finite(gradients, joints, "gradient").reshape(x.shape)

    def map_error(self, x: Floats) -> Floats:
        return super().map_error(x) if self.exact_gradient else self._differentiate(x)[1]

    def definition(self) -> tuple[object, ...]:
        return *super().definition(), self._functions

    def verify(self) -> None:
        if self._verified:
            return
        rng = np.random.default_rng(0)
        for x in (self.priceable(self.sets.sample(rng)) for _ in range(2)):
            given, costs = self.game_map(x), self.price(x)
            for agent in rng.permutation(self.n_agents)[:_AGENTS_TO_VERIFY].tolist():
                own = (agent, slice(self.dimensions[agent]))
                ways, lines = self._lines(x, agent, costs[agent])
                slopes = np.array([line.slope for line in lines])
                sizes = magnitude(self.action_sets[agent], x[own], ways, least=1e-6)
                doubt = 1e-3 * np.abs(slopes) + 1e-9 * np.abs(ways) @ np.abs(given[own])
                doubt += [10 * line.error for line in lines]
                doubt += 1e-6 * sizes * [abs(line.curvature) for line in lines]
                if (np.abs(ways @ given[own] - slopes) > doubt).any():
                    self._fail(
                        x,
                        f"The gradient given for {self.agent_name(agent)} is not that of its cost: "
                        f"it is {abridged(given[own])}, and differences give "
                        f"{abridged(gradient_from(ways, slopes))},",
                    )
        self._verified = True

    def _verify_vectorized(self) -> None:
        """A function that sums over the wrong axis would mix the games of a batch in silence."""
        rng = np.random.default_rng(0)
        count = min({3, 4, 5} - set(self.sets.shape))  # so that no other axis has this length
        joints = np.array([self.priceable(self.sets.sample(rng)) for _ in range(count)])
        together, apart = self.price(joints), np.array([self.price(x) for x in joints])
        if (np.abs(together - apart) > 1e-5 * np.ptp(apart, axis=0) + 1e-9 * np.abs(apart)).any():
            raise InputError(
                "The cost function is declared vectorized, but gives other costs for a batch of "
                "joint actions than for each alone. Count its axes from the end, as in x[..., 0]."
            )

    def _lines(self, x: Floats, agent: int, here: float) -> tuple[Floats, list[Line]]:
        own_set, action = self.action_sets[agent], x[agent, : self.dimensions[agent]]
        if own_set.contains(action):
            ways = frame(own_set, action)
        else:  # the cost is defined out here, so the set need not confine the differences
            ways, size = own_set.basis(), own_set.reach + np.abs(action)
            own_set = Box(action - size, action + size)
        return ways, read_lines(self.own_cost(x, agent), own_set, action, here, ways)

    def _differentiate(self, x: Floats) -> tuple[Floats, Floats]:
        """The game map, and how far each entry may be off."""
        gradient, error = np.zeros((2, *x.shape))
        for agent, here in enumerate(self.price(x).tolist()):
            ways, lines = self._lines(x, agent, here)
            parts = gradient_from(ways, np.eye(len(ways)))
            own, errors = (agent, slice(ways.shape[1])), [line.error for line in lines]
            if np.isfinite(errors).all():
                gradient[own] = [line.slope for line in lines] @ parts
                error[own] = errors @ np.abs(parts)
            else:
                gradient[own] = error[own] = np.inf
        return gradient, error

    def _unchecked_costs(self, joints: Floats) -> Floats:
        with np.errstate(all="ignore"):  # NaN is reported with its agent, not as a warning
            if self.vectorized:
                return self._costs_at(joints)
            return np.array([self._costs_at(at) for at in joints])

    def _costs_at(self, x: Floats) -> Floats:
        shape = x.shape[:-1]
        try:
            result = self._call("cost", x)
        except CostOverflowError:
            return np.full(shape, np.inf)
        try:
            costs = as_floats(result, "It")
        except InputError:
            self._fail(x, f"The cost function returned {abridged(result)}, not real numbers,")
        if costs.shape not in (shape, (*shape, 1)):
            each = f" in each of {shape[0]} joint actions, {shape}" if shape[1:] else ""
            self._fail(
                x,
                f"The cost function returned shape {costs.shape}, not one cost for each "
                f"of the {self.n_agents} agents{each},",
            )
        return costs.reshape(shape).copy()  # the function may reuse its array

    def _gradient_at(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = self._call("gradient", x)
        rows = [as_floats(row, "A gradient") for row in result] if np.iterable(result) else []
        rows = [np.atleast_1d(row) for row in rows]
        if len(rows) != self.n_agents:
            self._fail(x, f"The gradient function returned {len(rows)} rows, not {self.n_agents},")
        for agent, (row, size) in enumerate(zip(rows, self.dimensions, strict=True)):
            if row.shape != (size,):
                name = self.agent_name(agent)
                self._fail(x, f"The gradient of {name} has shape {row.shape}, not {(size,)},")
        return pad(rows)

    def _call(self, which: str, x: Floats) -> Any:
        function: Any = self._functions[which]
        given = x.copy()  # the function may write into its argument
        try:
            if self.ragged:
                return function([given[..., i, :n] for i, n in enumerate(self.dimensions)])
            return function(given)
        except Exception as error:
            kind = CostOverflowError if isinstance(error, OverflowError) else InputError
            self._fail(x, f"The {which} function raised {type(error).__name__} ({error})", kind)

    def _finite(self, values: Floats, joints: Floats, which: str) -> Floats:
        if not np.isfinite(values).all():
            k, agent = np.argwhere(~np.isfinite(values))[0, :2]
            value, name = abridged(np.asarray(values[k, agent])), self.agent_name(agent)
            kind = CostOverflowError if np.isinf(values[k]).any() else InputError
            self._fail(joints[k], f"The {which} of {name} is {value}", kind)
        return values

    def _fail(self, x: Floats, fault: str, kind: type[InputError] = InputError) -> NoReturn:
        self._refuse_outside(x, f"{fault} outside the sets")
        x = x.reshape(-1, *self.sets.shape)[0]
        shown = range(min(self.n_agents, 10))
        actions = ", ".join(f"{self.agent_name(i)} plays {self._action(x, i)}" for i in shown)
        more = ", ..." if self.n_agents > len(shown) else ""
        raise kind(
            f"{fault} when {actions}{more}. Mend the function, or shrink the sets to where it is "
            "defined."
        )

    def _refuse_outside(self, x: Floats, fault: str) -> None:
        inside = self.sets.contains(x)
        if not inside.all():
            *lead, agent = np.argwhere(~inside)[0]
            raise OutsideSetError(
                f"{fault}: {self.agent_name(agent)} played {self._action(x[tuple(lead)], agent)}, "
                "which is not in its set. Play only feasible actions."
            )

    def _action(self, x: Floats, agent: int) -> str:
        return abridged(x[agent, : self.dimensions[agent]])
