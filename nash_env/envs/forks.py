"""Copies of an environment, and their noise."""

from typing import Any


class Forks:
    """Keeps copies of an environment from repeating one another's noise.

    Vector wrappers make their copies by pickling, and reset them with no seed. So a copy made
    outside an episode, or before its first step, draws new entropy at its next unseeded reset. A
    copy made in mid-episode is a checkpoint, and goes on exactly as the original does.
    """

    _round = 0
    _running = False
    _forked = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forked |= not self._running or self._round == 0

    def _begin_episode(self) -> bool:
        """Start an episode; True if this is a copy that needs randomness of its own."""
        forked, self._forked, self._round, self._running = self._forked, False, 0, True
        return forked
