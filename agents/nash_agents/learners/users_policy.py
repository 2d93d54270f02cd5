"""A user's one-agent policy class, behind the batched protocol."""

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
    """A user's policy: `Class(action_set, seed=...)` with `act`, `observe` and `strategy`.

    If its strategy depends on the observation, it has `respond(observation)` as well. Its
    `observe` may take `terminated`, `truncated` and `observation`, as that of `Policy` does. On
    nights it acts period by period if it sets `by_period = True`, and otherwise plans each night.
    With `save(path)` and `load(path)`, a team of them can be saved.
    """

    policy: Callable[..., Any]

    feasible = False
    knows = "not stated"
    saving_advice = "Its state belongs to your own class; subclass Learner to have it saved."
    seconds = (0.0, 2e-5)
    memory = (200.0, 1e4)

    def begin(self) -> None:
        self._players = [
            (
                self.policy(_private(own_set), seed=int(rng.integers(2**31)), **self.settings),
                own_set.dimension,
            )
            for rng, own_sets in zip(self.random.generators, self.random.own_sets, strict=True)
            for own_set in own_sets
        ]

    def _gather(self, what: str, read: Callable[[Any, Observation], Any], seen: Floats) -> Floats:
        rows = []
        own_views = seen.reshape(len(self._players), -1).astype(np.float32)
        for (player, size), own in zip(self._players, own_views, strict=True):
            rows.append(np.atleast_1d(as_floats(read(player, own), f"A policy's {what}")))
            if rows[-1].shape != (size,):
                raise InputError(f"A policy's {what} has shape {rows[-1].shape}, not {(size,)}.")
        joint = pad(rows).reshape(self.sets.shape)
        # A policy that computes in float32 misses its set by rounding, which is not infeasible.
        rounded = self.sets.nearly_contains(joint)[..., None]
        return np.where(rounded, self.sets.project(joint), joint)

    def propose(self) -> Floats:
        return self._gather("action", lambda player, seen: player.act(seen), self.observed())

    def update(self, costs: Floats) -> None:
        ending, n = self.ended(), self.sets.shape[1]
        for row, ((player, _), cost) in enumerate(
            zip(self._players, costs.ravel().tolist(), strict=True)
        ):
            player.observe(-cost, **(_told(player, ending, *divmod(row, n)) if ending else {}))

    @property
    def strategy(self) -> Floats:
        return self.respond(self.observed())

    def respond(self, observations: Floats) -> Floats:
        def read(player: Any, seen: Observation) -> Any:
            asked = hasattr(player, "respond") and not self.view.constant
            return player.respond(seen) if asked else player.strategy

        return self._gather("strategy", read, observations)

    def export_models(self) -> dict[str, NDArray[Any]]:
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
                    raise InputError(f"{self.policy.__name__}.save(path) must write one file.")
                content = np.frombuffer(files[0].read_bytes(), np.uint8)
                contents[f"{row}{''.join(files[0].suffixes)}"] = content
        return contents

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        names = {int(name.partition(".")[0]): name for name in arrays}
        for row, (player, size) in enumerate(self._players):
            with scratch_folder() as folder, guarded():
                # Its `load` may add the suffix that its `save` added, or may not.
                for suffix in ("", "".join(Path(names[row]).suffixes)):
                    Path(folder, f"policy{suffix}").write_bytes(arrays[names[row]].tobytes())
                loaded = player.load(Path(folder, "policy"))
            if isinstance(loaded, type(player)):  # its `load` makes a new policy
                self._players[row] = loaded, size


def _told(player: Any, ending: Ending, seed: int, agent: int) -> dict[str, Any]:
    """Those of the optional arguments of `observe` that a policy takes."""
    last = None if ending.observations is None else ending.observations[seed, agent].astype("f4")
    terminated, truncated = bool(ending.terminated[seed]), bool(ending.truncated[seed])
    told = {"terminated": terminated, "truncated": truncated, "observation": last}
    return {k: v for k, v in told.items() if k in inspect.signature(player.observe).parameters}


def _private(action_set: ActionSet) -> ActionSet:
    """A copy that a policy may write into."""
    own = copy.deepcopy(action_set)
    vars(own)["centre"] = own.centre.copy()
    return own
