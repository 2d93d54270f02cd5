"""Following actions and observations through any wrappers, by stepping a copy of them.

Under the copied wrappers is a `DryRun` in place of the world. So nothing is played, and the
wrappers in use stay as they are.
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
from nash_env.envs.base import IN_DRY_RUN, WorldEnv, base_of
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.system.guard import guarded

#: A function from observations to actions, both in the environment's own form. Where the agents
#: act in turn, both are dicts by agent.
PolicyFunction = Callable[[Any], Any]
#: A task to run on one of our environments. It takes that environment, and an actor that calls the
#: user's policy through the wrappers.
Job = Callable[[WorldEnv, Actor], Any]
#: The attributes in which the wrappers and vectors of stable-baselines3, SuperSuit and Gymnasium
#: keep what they wrap.
_INNER_ATTRIBUTES = ("venv", "envs", "vec_envs", "par_env", "aec_env", "env")
#: These wrappers only watch or record. They are left out of a copy, which would write to the same
#: files as the original.
_PASSIVE_WRAPPERS = {
    "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics",
    "RecordVideo", "RenderCollection", "TimeLimit", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
#: These flags are turned off in a copy of a normalising wrapper, so that a dry run does not move
#: its running statistics.
_STATISTICS_FLAGS = ("training", "_update_running_mean")
#: The number of steps that `trace` takes, and the most by which a wrapper may delay an action.
TRACED_STEPS = 32


class HiddenEnvError(InputError):
    """A wrapper keeps its environment in another process, or under a name that we do not know."""


def _own_attributes(wrapper: Any) -> dict[str, Any]:
    """Return the attributes, by name, that are stored on `wrapper` itself.

    `getattr` would also find those that the wrapper forwards from the environment inside it.
    """
    attributes: dict[str, Any] = vars(wrapper)
    return attributes


def _wrapped_envs(wrapper: Any) -> list[Any]:
    """Return the environments directly inside a `wrapper` or vector, or raise HiddenEnvError."""
    attributes = _own_attributes(wrapper)
    for name in _INNER_ATTRIBUTES:
        if name in attributes:
            inner = attributes[name]
            return inner if isinstance(inner, list) else [inner]
    raise HiddenEnvError(
        f"Cannot see an environment from nash_env in {type(wrapper).__name__}. Pass one of our "
        "environments, or a wrapper that keeps one in this process, as its attribute env."
    )


def layers(env: Any) -> Iterator[Any]:
    """Yield every environment and wrapper that `env` consists of, innermost first and `env` last.

    Raise InputError if the innermost layers are not environments from nash_env in this process.
    """
    if not hasattr(env, "__dict__"):
        base_of(env)  # raises the error for something that is no environment at all
    if not isinstance(env, WorldEnv):
        for inner in _wrapped_envs(env):
            yield from layers(inner)
    yield env


def unwrapped_envs(env: Any) -> list[WorldEnv]:
    """Return all of our own environments under the wrappers and vectors of `env`."""
    return [layer for layer in layers(env) if isinstance(layer, WorldEnv)]


def _is_passive(layer: Any) -> bool:
    """Return whether `layer` is a known wrapper that changes no action or observation."""
    layer_class = type(layer)
    package = layer_class.__module__.partition(".")[0]
    if layer_class.__name__ in _PASSIVE_WRAPPERS and package in ("gymnasium", "stable_baselines3"):
        return True
    return hasattr(layer_class, "only_watches")


def is_bare(env: Any) -> bool:
    """Return whether `env` is one of our environments, in no wrapper that could change anything."""
    return all(
        isinstance(layer, WorldEnv)
        or _is_passive(layer)
        or type(layer).__module__.startswith("nash_env.")
        for layer in layers(env)
    )


def run_through_wrappers(env: Any, actions: Any, job: Job) -> list[Any]:
    """Run `job(base, actor)` for each nash_env environment `base` under `env`; list the results.

    Each call that a job makes to its actor is answered by stepping a copy of the wrappers, so `env`
    does not change. The actor returns the actions that reach `base`. Raise InputError if none do.

    Args:
        actions: what the copy is stepped with. Either a policy function, which plays episodes from
            their start; or the actions themselves, which meet the wrappers in their current state.
    """
    is_function = callable(actions)
    max_unanswered_steps = TRACED_STEPS if is_function else 0
    with _dry_run_copy(env, job) as (duplicate, dry_runs):
        in_mid_round = isinstance(env, AECEnv) and (
            getattr(env, "agent_selection", None) != env.possible_agents[0]
        )
        needs_reset = (
            is_function or in_mid_round or not all(base._running for base in unwrapped_envs(env))
        )
        observations = None
        unanswered_steps = 0
        while not all(dry_run.finished for dry_run in dry_runs):
            answers_before = sum(dry_run.answers for dry_run in dry_runs)
            if needs_reset:
                observations = _reset_copy(duplicate)
            next_actions = actions(observations) if is_function else actions
            observations, needs_reset = _step_copy(duplicate, next_actions)

            was_answered = sum(dry_run.answers for dry_run in dry_runs) > answers_before
            unanswered_steps = 0 if was_answered else unanswered_steps + 1
            if unanswered_steps > max_unanswered_steps:
                raise InputError(
                    "Cannot follow an action through these wrappers: none reached the game. "
                    "Remove any wrapper that drops or delays actions."
                )
        return [dry_run.result for dry_run in dry_runs]


@contextmanager
def _dry_run_copy(env: Any, job: Job) -> Iterator[tuple[Any, list[DryRun]]]:
    """Yield a copy of `env` with its wrappers, and a list of the dry runs under that copy.

    In each nash_env environment `base` of the copy, a `DryRun` replaces the world. It runs
    `job(base, actor)` with the original `base`, and is closed on exit. Wrappers that only watch or
    record are left out of the copy.
    """
    dry_runs: list[DryRun] = []
    memo: dict[int, Any] = {}  # as in `copy.deepcopy`: each original's id, and its copy
    with ExitStack() as stack:
        for layer in layers(env):
            if isinstance(layer, WorldEnv):
                dry_run = DryRun(layer.world, partial(job, layer))
                dry_runs.append(dry_run)
                stack.callback(dry_run.close)
                memo[id(layer)] = layer.copy_onto(dry_run)
                memo[id(layer.game)] = layer.game  # a wrapper's copy shares the game
            elif _is_passive(layer):
                memo[id(layer)] = memo[id(_wrapped_envs(layer)[0])]
            else:
                _copy_wrapper(layer, memo)
        yield memo[id(env)], dry_runs


@contextmanager
def _running_copied_wrappers() -> Iterator[None]:
    """Mark the block as a dry run of copied wrappers, and turn what it raises into an InputError.

    The context variable `IN_DRY_RUN` is True inside the block, so that a real environment refuses
    to be stepped.
    """
    token = IN_DRY_RUN.set(True)
    try:
        with guarded("Cannot follow an action through these wrappers. A copy of them raised "):
            yield
    finally:
        IN_DRY_RUN.reset(token)


@_running_copied_wrappers()
def _reset_copy(env: Any) -> Any:
    """Reset `env`, a dry-run copy of an environment of any form, and return its observations."""
    result = env.reset()
    if isinstance(env, AECEnv):
        return {agent: env.observe(agent) for agent in env.agents}
    # The vectors of stable-baselines3 return the observations alone, with no infos.
    return result[0] if isinstance(env, ParallelEnv | gymnasium.Env | VectorEnv) else result


@_running_copied_wrappers()
def _step_copy(env: Any, actions: Any) -> tuple[Any, bool]:
    """Step `env`, a dry-run copy of an environment of any form, with all agents' `actions`.

    Return the next observations, and whether `env` must be reset before its next step.
    """
    if isinstance(env, AECEnv):
        base_of(env).require_all_agents(actions)  # type: ignore[attr-defined]
        for _ in env.possible_agents:
            env.step(actions[env.agent_selection])
        ended = any(env.terminations.values()) or any(env.truncations.values())
        return {agent: env.observe(agent) for agent in env.agents}, ended

    observations, _, *flags, _ = env.step(actions)
    if isinstance(env, ParallelEnv):
        return observations, not env.agents
    resets_in_same_step = (
        isinstance(env, VectorEnv) and env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
    )
    # Gymnasium returns two flags. A stable-baselines3 vector returns one, and resets itself.
    return observations, len(flags) == 2 and not resets_in_same_step and bool(np.any(flags))


class _Uncopied:
    """A placeholder for a wrapper's attribute `name` that cannot be copied, such as a lock.

    Any use of the placeholder raises InputError.
    """

    def __init__(self, name: str) -> None:
        """Store the `name` of the attribute that could not be copied, as "Wrapper.attribute"."""
        self._name = name

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raise InputError, saying that a step needs the attribute that could not be copied."""
        raise InputError(
            f"Cannot follow an action through these wrappers: a step uses {self._name}, which "
            "cannot be copied. Give it a __deepcopy__, or measure with nash_env.monitor."
        )

    __getattr__ = __call__ = __bool__ = __eq__ = _refuse
    __hash__ = object.__hash__
    __class__ = property(_refuse)  # `isinstance` reads this


def _copy_wrapper(wrapper: Any, memo: dict[int, Any]) -> None:
    """Add a deep copy of `wrapper` to the deepcopy `memo`, which has copies of all that it wraps.

    In the copy, running statistics are frozen, files open for writing become buffers in memory,
    modules are shared, and an attribute that cannot be copied becomes an `_Uncopied`.
    """
    attributes = _own_attributes(wrapper)
    memo[id(wrapper)] = duplicate = object.__new__(type(wrapper))
    for name, value in attributes.items():
        if name in _STATISTICS_FLAGS and "obs_rms" in attributes:
            value = False
        elif isinstance(value, io.IOBase) and not value.closed and value.writable():
            value = io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
        elif not isinstance(value, ModuleType):
            # `deepcopy` keeps a list of its own under the id of the memo, which must stay.
            ids_before = {*memo, id(memo)}
            try:
                value = copy.deepcopy(value, memo)
            except Exception:
                value = _Uncopied(f"{type(wrapper).__name__}.{name}")
                for unfinished_id in memo.keys() - ids_before:
                    del memo[unfinished_id]
        # This bypasses any `__setattr__` or property of the wrapper's class.
        vars(duplicate)[name] = value


def trace(env: Any, actions: Sequence[Any]) -> tuple[list[Floats], list[Any]]:
    """Step a dry-run copy of `env` `TRACED_STEPS` times, cycling through the list `actions`.

    Each entry of `actions` holds all agents' actions for one step. The copy is reset first, and
    after each episode.

    Returns:
        A list with an array for each nash_env environment under the wrappers: the actions that
        reached it, (steps, copies, the caller's agents, size). And a list with, for each step, the
        observations that came out of the wrappers before that step.
    """
    observation_history = []
    action_cycle = cycle(actions)
    needs_reset = True
    with _dry_run_copy(env, _ask_without_end) as (duplicate, _):
        for base in unwrapped_envs(duplicate):
            base.recorded_actions = []
        for _ in range(TRACED_STEPS):
            if needs_reset:
                observations = _reset_copy(duplicate)
            observation_history.append(copy.deepcopy(observations))
            observations, needs_reset = _step_copy(duplicate, copy.deepcopy(next(action_cycle)))
        return [
            np.array(base.recorded_actions) for base in unwrapped_envs(duplicate)
        ], observation_history


def _ask_without_end(base: WorldEnv, actor: Actor) -> None:
    """Call `actor` for ever on observations of the game of `base`, at arbitrary fixed prices.

    This is the job that keeps the dry run of `trace` going. It never returns.
    """
    world = base.world
    dynamics = world.dynamics
    prices = np.random.default_rng(0).uniform(1, 2, world.market.announced.shape)
    policy = JointPolicy(np.arange(world.copies), [(base.caller_agents, actor)], rows=world.copies)
    while True:
        if isinstance(dynamics, EpisodicDynamics):
            play_trials(dynamics, policy, prices, dynamics.sample_trials)
        else:
            actor(Turn(dynamics.observe(world.state, prices, np.float32), world.state, first=False))


def changed_by_wrappers(env: Any) -> set[str]:
    """Return which of "actions" and "observations" the wrappers around one environment change.

    A few random actions are traced with the wrappers and without. `env` itself is not stepped.
    """
    base = base_of(env)
    if is_bare(env):
        return set()
    actions = [_sample_actions(base, seed) for seed in range(3)]
    bare_actions, bare_observations = trace(base, actions)
    try:
        wrapped_actions, wrapped_observations = trace(env, actions)
    except InputError:  # for example, the wrappers expect another kind of action
        return {"actions"}

    changed = set()
    if not _traces_match(wrapped_actions, bare_actions):
        changed.add("actions")
    if not _traces_match(wrapped_observations, bare_observations):
        changed.add("observations")
    return changed


def _sample_actions(base: Any, seed: int) -> Any:
    """Return random actions for one step of the environment `base`, determined by `seed`."""

    def sample(space: gymnasium.Space[Any]) -> Any:
        """Return a sample from a seeded copy of `space`, whose own generator is not disturbed."""
        seeded_space = copy.deepcopy(space)
        seeded_space.seed(seed)
        return seeded_space.sample()

    if isinstance(base, ParallelEnv):
        return {agent: sample(base.action_space(agent)) for agent in base.possible_agents}
    return sample(base.action_space)


def _traces_match(first: Any, second: Any) -> bool:
    """Return whether two lists of arrays, or of dicts by agent, agree in shape and to 1e-6.

    Lists that cannot be compared as arrays count as different.
    """
    with suppress(ValueError, TypeError):
        if isinstance(first, list) and isinstance(second[0], dict):
            first = [list(by_agent.values()) for by_agent in first]
            second = [list(by_agent.values()) for by_agent in second]
        same_shape = np.shape(first) == np.shape(second)
        return same_shape and np.allclose(first, second, rtol=1e-6, atol=1e-6)
    return False
