"""`evaluate` and `monitor`, which measure how near a user's own algorithm is to equilibrium."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from nash_env.core.evaluator import Day
from nash_env.core.frozen import FrozenPolicy, as_frozen
from nash_env.core.scoring import Score, mean_figure
from nash_env.envs.asking import ScoringRequest, frozen_scores
from nash_env.envs.base import ForwardsSettings, WorldEnv, base_of
from nash_env.envs.shared_log import SharedLog
from nash_env.envs.wrapped import PolicyFunction, is_bare, unwrapped_envs
from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike

#: One measurement: each figure by name, with the number of the round.
Record = dict[str, float]


def _measure_names(
    base: WorldEnv, requested: Iterable[str] | None, of_policy: bool = True
) -> list[str]:
    """Return the `requested` names of measures as a list, or with None all that `base` offers.

    `of_policy` says whether a policy is measured, rather than played rounds. Raise InputError if a
    name is not on offer, or if `requested` is empty.
    """
    available = base.evaluator.scorers[0].figure_names(base.seat is not None, of_policy)
    if requested is None:
        return available
    if isinstance(requested, str) or not isinstance(requested, Iterable):
        requested = [requested]
    names = []
    for name in requested:
        require_known("measure", [name], available)
        names.append(name)
    if not names:
        raise InputError(f"measures is empty. Choose from: {', '.join(available)}.")
    return names


def _make_record(envs: Sequence[WorldEnv], scores: Sequence[Score], names: Sequence[str]) -> Record:
    """Return a dict with the mean over `scores` of each figure in `names`, and the count of rounds.

    Its "round" is how many rounds the first of `envs` has played. If `envs` have several copies in
    all, its "total_rounds" is how many rounds all those copies have played together.
    """
    record: Record = {"round": envs[0].world.rounds}
    record |= {name: mean_figure(name, scores) for name in names}
    if sum(base.world.copies for base in envs) > 1:
        record["total_rounds"] = sum(base.world.total_rounds for base in envs)
    return record


def _policy_record(
    env: Any,
    actions: Any,
    names: Sequence[str],
    days_of: Callable[[WorldEnv], Sequence[Day]],
    by_agent: bool = False,
) -> dict[str, Any]:
    """Score `actions` in `env` without playing, and return a dict of the figures `names`.

    Each is a mean over the days and copies. The dict also has "round", the number of rounds played
    so far, and with several copies "total_rounds", their sum.

    Args:
        actions: actions as `env.step` takes them, a policy function, or a frozen policy.
        days_of: gives the days on which to score each unwrapped environment.
        by_agent: whether to add "agent_gaps" and "agent_costs", each an array (agents,).
    """
    with_gaps = by_agent or any("gap" in name for name in names)
    if isinstance(actions, FrozenPolicy):
        by_day = frozen_scores(env, actions, with_gaps, days_of)
    else:
        frozen = as_frozen(actions)
        if frozen is not None and is_bare(env):
            frozen.require_action_mode(base_of(env).codec.mode)
        by_day = ScoringRequest(env, actions, with_gaps).scores(days_of)

    scores = [score for day_scores in by_day for score in day_scores]
    record: dict[str, Any] = _make_record(unwrapped_envs(env), scores, names)
    if by_agent:
        record["agent_gaps"] = np.mean([score.gaps for score in scores], 0)
        record["agent_costs"] = np.mean([score.costs for score in scores], 0)
    return record


def _held_out_days(base: WorldEnv) -> list[Day]:
    """Return the test days of the environment's game, with their equilibria and prices."""
    return list(base.evaluator.held_out())


def require_held_out_days(env: Any) -> None:
    """Raise InputError unless the game of every environment inside `env` has test days."""
    if not all(len(base.game.tariff.held_out) for base in unwrapped_envs(env)):
        raise InputError("This game has no held-out days. Give with_prices some test_prices.")


def evaluate(
    env: Any,
    actions: Any,
    *,
    held_out: bool = False,
    measures: Iterable[str] | None = None,
    by_agent: bool = False,
) -> dict[str, Any]:
    """Measure `actions`, or a policy, in `env` without playing, and return the figures as a dict.

    The dict is the record that `monitor` would make if `env.step` were given those actions now.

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
    envs = unwrapped_envs(env)
    names = _measure_names(envs[0], measures)
    if measures is None:  # environments of several kinds give the measures that they all have
        names = [name for name in names if all(name in _measure_names(base, None) for base in envs)]
    if by_agent and len({base.game.n_agents for base in envs}) > 1:
        raise InputError(
            "These environments differ in their agents, so by_agent cannot average over them. "
            "Evaluate each by itself."
        )
    is_policy = callable(actions) or isinstance(actions, FrozenPolicy)
    if not is_policy and any(base.world.view.has_state for base in envs):
        raise InputError(
            "In a game with state a round has many steps, so give a function from observations to "
            "actions."
        )
    if held_out:
        require_held_out_days(env)
        return _policy_record(env, actions, names, _held_out_days, by_agent)
    return _policy_record(env, actions, names, lambda base: [base.evaluator.day()], by_agent)


class _Monitored(ForwardsSettings):
    """The behaviour of `monitor`'s wrappers, which is mixed into each library's wrapper class.

    The constructor's arguments are those of `monitor`.

    Attributes:
        records: the measurements so far, one for every `every` rounds.
    """

    env: Any
    #: This tells `wrapped.py` that the wrapper changes nothing, so that a dry run can skip it.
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
        """Wrap `env`, to add a dict of measurements to the list `records` every `every` rounds.

        Args:
            path: a CSV file to which the records are also appended. It is created now if missing.
            policy: a policy to measure, in place of the actions that were played.
            measures: the names of the figures to record; by default, all that the game offers.
            held_out: whether to score `policy` on the test days, and not on the day just played.
        """
        super().__init__(env)  # type: ignore[call-arg]
        if held_out:
            require_held_out_days(env)
        if held_out and policy is None:
            raise InputError("Held-out days are never played, so pass policy= to score on them.")
        self._every = as_count(every, "every")
        self._policy = policy
        self._held_out = held_out
        self._measures = _measure_names(base_of(env), measures, policy is not None)
        self._rounds_seen = base_of(env).world.rounds
        self._log = None if path is None else SharedLog(path)
        self.records: list[Record] = []
        # From these, gymnasium.make(env.spec) builds the same wrapper again.
        self._saved_kwargs = {
            "every": every,
            "path": path,
            "policy": policy,
            "measures": self._measures,
            "held_out": held_out,
        }

    def step(self, action: Any) -> Any:
        """Step the wrapped environment with `action`, and return its result unchanged.

        When the count of rounds reaches a multiple of `every`, add a record to `records` and to any
        log file.
        """
        result = self.env.step(action)
        base = base_of(self.env)
        rounds_before = self._rounds_seen
        self._rounds_seen = rounds = base.world.rounds
        if rounds // self._every > rounds_before // self._every:
            self.records.append(self._measure(base))
            if self._log:
                self._log.append(self.records[-1])
        return result

    def _measure(self, base: WorldEnv) -> Record:
        """Return the measures, by name, of the round that the unwrapped `base` has just played.

        If the monitor has a policy, score that instead: on that round's day, or on the test days if
        the monitor was made with `held_out`. The result is not stored.
        """
        played = base.world.last_round
        assert played is not None
        if self._policy is None:
            scores = list(base.evaluator.score_round(played, base.caller_agents))
            return _make_record([base], scores, self._measures)
        days = _held_out_days(base) if self._held_out else [base.evaluator.day(played.clock)]
        return _policy_record(self.env, self._policy, self._measures, lambda _: days)

    def __repr__(self) -> str:
        """Return "monitor(...)" with the wrapped environment and the rounds between two records."""
        return f"monitor({self.env!r}, every={self._every})"

    def render(self, *mode: str | None) -> Any:
        """Return what the wrapped environment renders, passing on a `mode` if one is given."""
        return self.env.render(*mode)


class _Parallel(_Monitored, BaseParallelWrapper):  # type: ignore[misc]
    """The monitor of a PettingZoo parallel environment."""


class _InTurns(_Monitored, BaseWrapper):  # type: ignore[misc]
    """The monitor of a PettingZoo environment in which the agents act in turn."""


class _Seat(
    _Monitored, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """The monitor of a single Gymnasium environment."""


class _Vector(_Monitored, gymnasium.vector.VectorWrapper):
    """The monitor of a Gymnasium vector environment."""

    def state(self) -> Any:
        """Return the wrapped vector's `state()`, which Gymnasium's wrappers do not pass on."""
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

    `measures` chooses among these keys. In a game of your own, the Nash gap is by far the slowest.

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
    wrappers = {ParallelEnv: _Parallel, AECEnv: _InTurns, gymnasium.Env: _Seat}
    for env_class, wrapper in wrappers.items():
        if isinstance(env, env_class):
            return wrapper(env, every, path, policy, measures, held_out)
    return _Vector(env, every, path, policy, measures, held_out)
