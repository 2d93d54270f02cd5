"""What an environment may add to an observation, after any announced price."""

from collections.abc import Callable, Sequence

import numpy as np

from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import Floats, abridged

#: Each takes the last joint actions (copies, N, d), and gives what each agent is shown of them.
EXTRAS: dict[str, Callable[[Floats], Floats]] = {
    "number": lambda last: np.eye(last.shape[1]),
    "last_action": lambda last: last,
    "last_load": lambda last: last.mean(1, keepdims=True),
}


def read_extras(observation: str | Sequence[str] | None) -> tuple[str, ...]:
    """An `observation` argument, checked."""
    names = [observation] if isinstance(observation, str) else observation or ()
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"observation must be a list of names, not {abridged(observation)}.")
    require_known("observation", names, EXTRAS)
    if len(set(names)) < len(names):
        raise InputError(f"observation names something twice: {list(names)}.")
    return tuple(names)


def side_by_side(parts: Sequence[Floats], copies: int, agents: int) -> Floats:
    """Parts (..., kᵢ), each for all copies and agents or for one, as (copies, N, Σkᵢ)."""
    return np.concatenate([np.broadcast_to(p, (copies, agents, p.shape[-1])) for p in parts], -1)
