"""Following actions and observations through any wrappers, by stepping a copy of them.

The copy stands on a dry run, so nothing is played, and the wrappers in use stay as they are.
"""

import copy
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import cycle
from types import ModuleType
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from nash_env.core.dry_run import DryRun
from nash_env.core.dynamics import EpisodicDynamics
from nash_env.core.trials import Actor, JointPolicy, Turn, play_trials
from nash_env.envs.base import FOLLOWING, WorldEnv, base_of
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.system.guard import guarded

#: From observations to actions, both in the environment's own form. In turns, both are dicts.
PolicyFunction = Callable[[Any], Any]
#: Where a wrapper or a vector keeps what it wraps, in stable-baselines3, SuperSuit and Gymnasium.
_INNER = ("venv", "envs", "vec_envs", "par_env", "aec_env", "env")
#: These only watch or record, and a copy of them would write to the same files.
_WATCHERS = {
    "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics",
    "RecordVideo", "RenderCollection", "TimeLimit", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
#: What keeps a normalising wrapper from taking a dry run into its statistics.
_FROZEN = ("training", "_update_running_mean")
#: The steps for which `trace` follows actions, and the most that a wrapper may hold one back.
TRACED_STEPS = 32


class HiddenError(InputError):
    """A wrapper keeps its environment in another process, or under a name that we do not know."""


def _inner(layer: Any) -> list[Any]:
    for name in _INNER:
        if name in vars(layer):
            return found if isinstance(found := vars(layer)[name], list) else [found]
    raise HiddenError(f"Cannot see an environment from nash_env in {type(layer).__name__}.")


def layers(env: Any) -> Iterator[Any]:
    """Innermost first."""
    if not hasattr(env, "__dict__"):
        base_of(env)
    for inner in () if isinstance(env, WorldEnv) else _inner(env):
        yield from layers(inner)
    yield env


def bases(env: Any) -> list[WorldEnv]:
    return [layer for layer in layers(env) if isinstance(layer, WorldEnv)]


def _watches(layer: Any) -> bool:
    home, name = type(layer).__module__.partition(".")[0], type(layer).__name__
    theirs = name in _WATCHERS and home in ("gymnasium", "stable_baselines3")
    return theirs or hasattr(type(layer), "only_watches")


def is_bare(env: Any) -> bool:
    """Tell whether `env` is one of our environments, in no wrapper that could change anything."""
    return all(
        isinstance(layer, WorldEnv)
        or _watches(layer)
        or type(layer).__module__.startswith("nash_env.")
        for layer in layers(env)
    )


#: What is done with one of our environments, given the actor that its user's policy comes to.
Job = Callable[[WorldEnv, Actor], Any]


def run_through(env: Any, actions: Any, job: Job) -> list[Any]:
    """Return the result of `job` for each environment under the wrappers of `env`.

    Its actor is answered by `actions`: a function, which plays episodes from their start; or the
    actions themselves, which meet the wrappers as they are now.
    """
    with _copy_of(env, job) as (double, dry_runs):
        in_mid_round = isinstance(env, AECEnv) and (
            getattr(env, "agent_selection", None) != env.possible_agents[0]
        )
        ended = callable(actions) or in_mid_round or not all(base._running for base in bases(env))
        observations, silent_steps = None, 0
        while not all(dry_run.finished for dry_run in dry_runs):
            answers = sum(dry_run.answers for dry_run in dry_runs)
            observations = _reset(double) if ended else observations
            chosen = actions(observations) if callable(actions) else actions
            observations, ended = _step(double, chosen)
            answered = sum(dry_run.answers for dry_run in dry_runs) > answers
            silent_steps = 0 if answered else silent_steps + 1
            if silent_steps > (TRACED_STEPS if callable(actions) else 0):
                raise InputError(
                    "Cannot follow an action through these wrappers: none reached the game."
                )
        return [dry_run.result for dry_run in dry_runs]


@contextmanager
def _copy_of(env: Any, job: Job) -> Iterator[tuple[Any, list[DryRun]]]:
    """Yield a copy of `env` with its wrappers, and the dry run of each environment under them."""
    dry_runs, memo = list[DryRun](), dict[int, Any]()
    with ExitStack() as stack:
        for layer in layers(env):
            if isinstance(layer, WorldEnv):
                dry_runs.append(DryRun(layer.world, partial(job, layer)))
                stack.callback(dry_runs[-1].close)
                memo[id(layer)], memo[id(layer.game)] = layer.copy_onto(dry_runs[-1]), layer.game
            elif _watches(layer):
                memo[id(layer)] = memo[id(_inner(layer)[0])]
            else:
                _copy_wrapper(layer, memo)
        yield memo[id(env)], dry_runs


@contextmanager
def _following() -> Iterator[None]:
    token = FOLLOWING.set(True)
    try:
        with guarded("Cannot follow an action through these wrappers. A copy of them raised "):
            yield
    finally:
        FOLLOWING.reset(token)


@_following()
def _reset(env: Any) -> Any:
    """Reset an environment of any form, and return its observations."""
    result = env.reset()
    if isinstance(env, AECEnv):
        return {agent: env.observe(agent) for agent in env.agents}
    return result[0] if isinstance(env, ParallelEnv | gymnasium.Env | VectorEnv) else result


@_following()
def _step(env: Any, actions: Any) -> tuple[Any, bool]:
    """Step an environment of any form. Return its observations, and whether it needs a reset."""
    if isinstance(env, AECEnv):
        base_of(env).require_all(actions)  # type: ignore[attr-defined]
        for _ in env.possible_agents:
            env.step(actions[env.agent_selection])
        ended = any(env.terminations.values()) or any(env.truncations.values())
        return {agent: env.observe(agent) for agent in env.agents}, ended
    observations, _, *flags, _ = env.step(actions)
    if isinstance(env, ParallelEnv):
        return observations, not env.agents
    same_step = (
        isinstance(env, VectorEnv) and env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
    )
    return observations, len(flags) == 2 and not same_step and bool(np.any(flags))


class _Uncopied:
    """Stands for an attribute that cannot be copied, such as an open file. Any use is refused."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"Cannot follow an action through these wrappers: a step uses {self._name}, which "
            "cannot be copied. Give it a __deepcopy__, or measure with nash_env.monitor."
        )

    __getattr__ = __call__ = __bool__ = __eq__ = _refuse
    __hash__ = object.__hash__
    __class__ = property(_refuse)  # which `isinstance` asks for


def _copy_wrapper(wrapper: Any, memo: dict[int, Any]) -> None:
    """Put a deep copy of `wrapper` into `memo`, which holds the copies of all that it wraps."""
    memo[id(wrapper)] = double = object.__new__(type(wrapper))
    for name, value in vars(wrapper).items():
        if name in _FROZEN and "obs_rms" in vars(wrapper):
            value = False
        elif isinstance(value, io.IOBase) and not value.closed and value.writable():
            value = io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()  # a log
        elif not isinstance(value, ModuleType):
            known = {*memo, id(memo)}
            try:
                value = copy.deepcopy(value, memo)
            except Exception:
                value = _Uncopied(f"{type(wrapper).__name__}.{name}")
                for half_made in memo.keys() - known:
                    del memo[half_made]
        vars(double)[name] = value


def trace(env: Any, actions: Sequence[Any]) -> tuple[list[Floats], list[Any]]:
    """Submit `actions` in a cycle. Return what reached each game, and the observations."""
    shown, script, ended = [], cycle(actions), True
    with _copy_of(env, _ask_without_end) as (double, _):
        for base in bases(double):
            base.recorded_actions = []
        for _ in range(TRACED_STEPS):
            if ended:
                observations = _reset(double)
            shown.append(copy.deepcopy(observations))
            observations, ended = _step(double, copy.deepcopy(next(script)))
        return [np.array(base.recorded_actions) for base in bases(double)], shown


def _ask_without_end(base: WorldEnv, actor: Actor) -> None:
    world, dynamics = base.world, base.world.dynamics
    prices = np.random.default_rng(0).uniform(1, 2, world.market.announced.shape)
    policy = JointPolicy(np.arange(world.copies), [(base.own, actor)], rows=world.copies)
    while True:
        if isinstance(dynamics, EpisodicDynamics):
            play_trials(dynamics, policy, prices, dynamics.sample_trials)
        else:
            actor(Turn(dynamics.observe(world.state, prices, np.float32), world.state, first=False))


def changes(env: Any) -> set[str]:
    """Which of "actions" and "observations" the wrappers around one environment change."""
    base = base_of(env)
    if is_bare(env):
        return set()
    actions = [_sample(base, seed) for seed in range(3)]
    bare = trace(base, actions)
    try:
        wrapped = trace(env, actions)
    except InputError:  # such as actions of another kind
        return {"actions"}
    found = set() if _same(wrapped[0], bare[0]) else {"actions"}
    return found if _same(wrapped[1], bare[1]) else found | {"observations"}


def _sample(base: Any, seed: int) -> Any:
    def drawn(space: gymnasium.Space[Any]) -> Any:
        (space := copy.deepcopy(space)).seed(seed)
        return space.sample()

    if isinstance(base, ParallelEnv):
        return {agent: drawn(base.action_space(agent)) for agent in base.possible_agents}
    return drawn(base.action_space)


def _same(first: Any, second: Any) -> bool:
    with suppress(ValueError, TypeError):
        if isinstance(first, list) and isinstance(second[0], dict):
            first, second = ([list(each.values()) for each in side] for side in (first, second))
        return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-6, 1e-6)
    return False
