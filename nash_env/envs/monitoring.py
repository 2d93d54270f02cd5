"""Measuring from outside: how near someone's own algorithm is to equilibrium as it trains."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from nash_env.core.evaluator import Day
from nash_env.core.frozen import FrozenPolicy, as_frozen
from nash_env.core.scoring import Score, mean_figure
from nash_env.envs.asking import Questioning, frozen_scores
from nash_env.envs.base import Forwarding, WorldEnv, base_of
from nash_env.envs.shared_log import SharedLog
from nash_env.envs.wrapped import PolicyFunction, bases, is_bare
from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike

Record = dict[str, float]


def _measures(base: WorldEnv, chosen: Iterable[str] | None, of_policy: bool = True) -> list[str]:
    """Return the keys of this environment's records, or the `chosen` ones, checked."""
    names = base.evaluator.scorers[0].figures(base.seat is not None, of_policy)
    if chosen is None:
        return names
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        chosen = [chosen]
    checked = []
    for name in chosen:
        require_known("measure", [name], names)
        checked.append(name)
    if not checked:
        raise InputError(f"measures is empty. Choose from: {', '.join(names)}.")
    return checked


def _record(found: Sequence[WorldEnv], scores: Sequence[Score], names: Sequence[str]) -> Record:
    """Return the means of `scores`, with the rounds that the environments `found` have played."""
    record: Record = {"round": found[0].world.rounds}
    record |= {name: mean_figure(name, scores) for name in names}
    if sum(base.world.copies for base in found) > 1:
        record["total_rounds"] = sum(base.world.total_rounds for base in found)
    return record


def _policy_record(
    env: Any,
    actions: Any,
    names: Sequence[str],
    days_of: Callable[[WorldEnv], Sequence[Day]],
    by_agent: bool = False,
) -> dict[str, Any]:
    """Return the record of a policy or of `actions`, on the days that `days_of` chooses."""
    with_gaps = by_agent or any("gap" in name for name in names)
    if isinstance(actions, FrozenPolicy):
        by_day = frozen_scores(env, actions, with_gaps, days_of)
    else:
        if (frozen := as_frozen(actions)) is not None and is_bare(env):
            frozen.require_action_mode(base_of(env).codec.mode)
        by_day = Questioning(env, actions, with_gaps).scores(days_of)
    scores = [score for of_day in by_day for score in of_day]
    record: dict[str, Any] = _record(bases(env), scores, names)
    if by_agent:
        record["agent_gaps"] = np.mean([score.gaps for score in scores], 0)
        record["agent_costs"] = np.mean([score.costs for score in scores], 0)
    return record


def _held_out_days(base: WorldEnv) -> list[Day]:
    return list(base.evaluator.held_out())


def require_held_out_days(env: Any) -> None:
    """Refuse `env` unless its game has test days."""
    if not all(len(base.game.tariff.held_out) for base in bases(env)):
        raise InputError("This game has no held-out days. Give with_prices some test_prices.")


def evaluate(
    env: Any,
    actions: Any,
    *,
    held_out: bool = False,
    measures: Iterable[str] | None = None,
    by_agent: bool = False,
) -> dict[str, Any]:
    """A monitor's record for what `env.step` would make of `actions` now. Nothing is played.

    Args:
        env: any form of environment, with any wrappers. They are followed, and left as they are.
            One that cannot be followed raises `InputError`.
        actions: as `env.step` takes them, or in turns, all agents' in a dict. Or a function from
            observations to such actions, which is shown the game as it stands now. A game with
            state needs one, and shows it whole episodes: on nights, every stay. Or a team, or a
            policy from `nash_bench.load_policy`, which suit any form, action mode and extras.
        held_out: score a function on the season's test days, as `compare` does, and not on the
            coming day.
        measures: the keys of the record to work out; by default, all.
        by_agent: add "agent_gaps" and "agent_costs", each an array (N,) for all of the game's
            agents. They are means over any copies and days, and a gap that is not known is NaN.

    >>> import nash_env
    >>> env = nash_env.parallel_env("linear-cournot", actions="physical")
    >>> round(evaluate(env, {"player_0": 4, "player_1": 6})["nash_gap"], 6)
    1.0
    """
    found = bases(env)
    names = _measures(found[0], measures)
    if measures is None:  # environments of several kinds give what they have in common
        names = [name for name in names if all(name in _measures(base, None) for base in found)]
    if by_agent and len({base.game.n_agents for base in found}) > 1:
        raise InputError("These environments differ in their agents. Evaluate each by itself.")
    is_policy = callable(actions) or isinstance(actions, FrozenPolicy)
    if not is_policy and any(base.world.view.has_state for base in found):
        raise InputError(
            "In a game with state a round has many steps, so give a function from observations to "
            "actions."
        )
    if held_out:
        require_held_out_days(env)
        return _policy_record(env, actions, names, _held_out_days, by_agent)
    return _policy_record(env, actions, names, lambda base: [base.evaluator.day()], by_agent)


class _Monitored(Forwarding):
    env: Any
    only_watches = True

    def __init__(
        self,
        env: Any,
        every: int = 1,
        path: PathLike | None = None,
        policy: PolicyFunction | FrozenPolicy | None = None,
        measures: Iterable[str] | None = None,
        held_out: bool = False,
    ) -> None:
        super().__init__(env)  # type: ignore[call-arg]
        if held_out:
            require_held_out_days(env)
        if held_out and policy is None:
            raise InputError("Held-out days are never played, so pass policy= to score on them.")
        self._every, self._policy, self._held_out = as_count(every, "every"), policy, held_out
        self._names = _measures(base_of(env), measures, policy is not None)
        self._seen, self._log = base_of(env).world.rounds, None if path is None else SharedLog(path)
        self.records: list[Record] = []
        # From these, gymnasium.make(env.spec) builds the same wrapper again.
        self._saved_kwargs = {
            "every": every,
            "path": path,
            "policy": policy,
            "measures": self._names,
            "held_out": held_out,
        }

    def step(self, action: Any) -> Any:
        result, base = self.env.step(action), base_of(self.env)
        rounds, before = base.world.rounds, self._seen
        self._seen = rounds
        if rounds // self._every > before // self._every:
            self.records.append(self._measure(base))
            if self._log:
                self._log.append(self.records[-1])
        return result

    def _measure(self, base: WorldEnv) -> Record:
        played = base.world.played
        assert played is not None
        if self._policy is None:
            return _record([base], list(base.evaluator.played(played, base.own)), self._names)
        days = _held_out_days(base) if self._held_out else [base.evaluator.day(played.clock)]
        return _policy_record(self.env, self._policy, self._names, lambda _: days)

    def __repr__(self) -> str:
        return f"monitor({self.env!r}, every={self._every})"

    def render(self, *mode: str | None) -> Any:
        return self.env.render(*mode)


class _Parallel(_Monitored, BaseParallelWrapper): ...  # type: ignore[misc]


class _InTurns(_Monitored, BaseWrapper): ...  # type: ignore[misc]


class _Seat(
    _Monitored, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
): ...


class _Vector(_Monitored, gymnasium.vector.VectorWrapper):
    def state(self) -> Any:
        return self.env.state()


def monitor(
    env: Any,
    every: int = 1,
    path: PathLike | None = None,
    policy: PolicyFunction | FrozenPolicy | None = None,
    measures: Iterable[str] | None = None,
    held_out: bool = False,
) -> Any:
    """Wrap any of our environments so that it measures what was played, every `every` rounds.

    The wrapper's `records` is a list of dicts, with the means over any copies: round; distance and
    relative_error, from the day's equilibrium to the actions as billed (NaN where they mean
    nothing); nash_gap, summed over agents, at the nearest feasible actions; cost, the true one of
    the agents that you play, without tolls; infeasible_share, of their actions outside their sets;
    for a seat its own_gap and own_error; and under limits the overload. With several copies,
    total_rounds counts those of all, as `compare` does. Observations, rewards and infos pass
    through unchanged, so no agent sees any of it.

    `measures` chooses among these keys. In a game of your own, the Nash gap is by far the dearest.

    Given a `policy`, as `evaluate` takes it, it measures that instead: on the day just played, or
    with `held_out` on the season's test days, by which `compare` ranks. It does so within
    `step`, before the policy has learned from that step's rewards. Nights need a policy,
    since a night shows only one stay of each agent. Their records add gap_share, the Nash gap as a
    share of that of charging on arrival, and all but nash_gap are of the agents that you play.
    A `DynamicGame` gives the social_cost, and with a policy any nash_gap that the game defines.

    A copy of the wrapper, as vectors and subprocesses make, keeps its own `records`. Given a
    `path`, every copy also appends them to that CSV file, with its own name in the column `copy`.

    >>> import nash_env
    >>> env = nash_env.parallel_env("linear-cournot", actions="physical")
    >>> env = monitor(env, measures=["cost"])
    >>> _ = env.reset(), env.step({"player_0": 4, "player_1": 6})
    >>> env.records
    [{'round': 1, 'cost': -60.0}]
    """
    base_of(env)  # refuses another library's environment, before its wrapper class can object
    kinds = {ParallelEnv: _Parallel, AECEnv: _InTurns, gymnasium.Env: _Seat}
    wrapper = next((kinds[kind] for kind in kinds if isinstance(env, kind)), _Vector)
    return wrapper(env, every, path, policy, measures, held_out)
