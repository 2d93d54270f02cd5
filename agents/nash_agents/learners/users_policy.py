"""An adapter that runs a user's one-agent policy class as a `Learner` for many agents."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_agents.learners.base import Adapter
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_floats
from nash_env.observation import Ending, Observation
from nash_env.sets import ActionSet
from nash_env.sets.stacking import pad
from nash_env.system.guard import guarded
from nash_env.system.storage import scratch_folder


@dataclass(eq=False, kw_only=True)
class PolicyAdapter(Adapter):
    """Runs one instance of a user's policy class for each seed and agent.

    The class is built as `Class(action_set, seed=...)`, and has `act`, `observe` and `strategy`.
    If its strategy depends on the observation, it has `respond(observation)` as well. Its
    `observe` may take `terminated`, `truncated` and `observation`, as that of `Policy` does. On
    nights it acts period by period if it sets `by_period = True`, and otherwise plans each night.
    If the class has `save(path)` and `load(path)`, a team of such policies can be saved.

    Attributes:
        policy: the user's class.
    """

    policy: Callable[..., Any]

    feasible = False
    knows = "not stated"
    saving_advice = "Its state belongs to your own class; subclass Learner to have it saved."
    seconds = (0.0, 2e-5)
    memory = (200.0, 1e4)

    def begin(self) -> None:
        """Build and store an instance of the user's policy class for each seed and agent.

        Each gets a copy of its action set, the user's options, and a newly drawn random seed.
        """
        # Each entry is a policy and the dimension of its action. The agents of seed 0 come first.
        self._players: list[tuple[Any, int]] = []
        for rng, action_sets in zip(self.random.generators, self.random.agent_sets, strict=True):
            for action_set in action_sets:
                player = self.policy(
                    _writable_copy(action_set), seed=int(rng.integers(2**31)), **self.settings
                )
                self._players.append((player, action_set.dimension))

    def _collect_actions(
        self, label: str, get_action: Callable[[Any, Observation], Any], observations: Floats
    ) -> Floats:
        """Call `get_action(policy, observation)` for every policy, and stack the results.

        `observations` are (seeds, agents, features). The result is (seeds, agents, d), padded with
        zeros, and an action that misses its set only by rounding is projected onto the set. Raise
        InputError for a wrong shape, with a message that uses `label`: "action" or "strategy".
        """
        actions = []
        by_player = observations.reshape(len(self._players), -1).astype(np.float32)
        for (player, dimension), observation in zip(self._players, by_player, strict=True):
            action = np.atleast_1d(
                as_floats(get_action(player, observation), f"A policy's {label}")
            )
            if action.shape != (dimension,):
                raise InputError(
                    f"A policy's {label} has shape {action.shape}, not {(dimension,)}. "
                    f"{type(player).__name__} must give one number for each coordinate of its "
                    "action set."
                )
            actions.append(action)
        joint = pad(actions).reshape(self.sets.shape)
        # A policy that computes in float32 misses its set by rounding, which is not infeasible.
        is_nearly_feasible = self.sets.nearly_contains(joint)[..., None]
        return np.where(is_nearly_feasible, self.sets.project(joint), joint)

    def propose(self) -> Floats:
        """Call each policy's `act` on its observation; return the actions (seeds, agents, d)."""
        return self._collect_actions(
            "action", lambda player, observation: player.act(observation), self.observed()
        )

    def update(self, costs: Floats) -> None:
        """Call each policy's `observe` with its entry of `costs` (seeds, agents, 1), negated.

        If any episode ended in this step, the flags and the last observation are passed too, as far
        as `observe` accepts them.
        """
        ending = self.ended()
        n_agents = self.sets.shape[1]
        players_and_costs = zip(self._players, costs.ravel().tolist(), strict=True)
        for row, ((player, _), cost) in enumerate(players_and_costs):
            if ending:
                seed, agent = divmod(row, n_agents)
                player.observe(-cost, **_ending_keywords(player, ending, seed, agent))
            else:
                player.observe(-cost)

    @property
    def strategy(self) -> Floats:
        """The policies' strategies for this round's observations, (seeds, agents, d)."""
        return self.respond(self.observed())

    def respond(self, observations: Floats) -> Floats:
        """Return the policies' strategies, their actions without exploration, (seeds, agents, d).

        Each policy is asked for its own entry of `observations` (seeds, agents, features).
        """

        def get_strategy(player: Any, observation: Observation) -> Any:
            """Return `player.respond(observation)`, or else `player.strategy`.

            The second is for a policy with no `respond`, or a game with a constant observation.
            """
            responds = hasattr(player, "respond") and not self.view.constant
            return player.respond(observation) if responds else player.strategy

        return self._collect_actions("strategy", get_strategy, observations)

    def export_models(self) -> dict[str, NDArray[Any]]:
        """Call each policy's `save` on a temporary path, and return the files' bytes as arrays.

        A key is the policy's index and the file's suffix, such as "0.npz". Raise InputError if the
        class lacks `save` or `load`, or if `save` does not write exactly one file.
        """
        if not all(callable(getattr(self.policy, name, None)) for name in ("save", "load")):
            raise InputError(
                f"{self.policy.__name__} cannot be saved. Give it the methods save(path) and "
                "load(path), which write and read one file, or subclass nash_agents.Learner."
            )
        contents = {}
        for row, (player, _) in enumerate(self._players):
            with scratch_folder() as folder:
                player.save(Path(folder, "policy"))
                # NumPy and stable-baselines3 add a suffix to the name that they are given.
                files = list(Path(folder).iterdir())
                if len(files) != 1 or not files[0].is_file():
                    raise InputError(
                        f"{self.policy.__name__}.save(path) must write one file, and not several, "
                        "none or a folder. Write everything to path, for example with numpy.savez."
                    )
                content = np.frombuffer(files[0].read_bytes(), np.uint8)
                contents[f"{row}{''.join(files[0].suffixes)}"] = content
        return contents

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Write the `arrays` from `export_models` to temporary files, and `load` each policy's.

        If a policy's `load` returns a new instance of its class, that instance replaces the policy.
        """
        key_by_row = {int(key.partition(".")[0]): key for key in arrays}
        for row, (player, dimension) in enumerate(self._players):
            with scratch_folder() as folder, guarded():
                key = key_by_row[row]
                # The policy's `load` may or may not add the suffix that its `save` added.
                for suffix in ("", "".join(Path(key).suffixes)):
                    Path(folder, f"policy{suffix}").write_bytes(arrays[key].tobytes())
                loaded = player.load(Path(folder, "policy"))
            if isinstance(loaded, type(player)):
                self._players[row] = loaded, dimension


def _ending_keywords(player: Any, ending: Ending, seed: int, agent: int) -> dict[str, Any]:
    """Return the keyword arguments that tell `player.observe` how an episode ended.

    They are `terminated`, `truncated` and the final `observation` (None if unknown) of one `seed`
    and `agent`, both indices. A keyword that the signature of `observe` lacks is left out.
    """
    observation = None
    if ending.observations is not None:
        observation = ending.observations[seed, agent].astype(np.float32)
    keywords = {
        "terminated": bool(ending.terminated[seed]),
        "truncated": bool(ending.truncated[seed]),
        "observation": observation,
    }
    parameters = inspect.signature(player.observe).parameters
    return {name: value for name, value in keywords.items() if name in parameters}


def _writable_copy(action_set: ActionSet) -> ActionSet:
    """Return a deep copy of `action_set`, with a `centre` that a policy may change in place."""
    set_copy = copy.deepcopy(action_set)
    # A set's centre may be a read-only array, and a set refuses a plain assignment to replace it.
    object.__setattr__(set_copy, "centre", set_copy.centre.copy())
    return set_copy
