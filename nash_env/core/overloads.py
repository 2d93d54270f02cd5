"""Warning the user when the tolls fail to bring play within the shared limits."""

import warnings

import numpy as np

from nash_env.numerics.arrays import Flags, Floats, divide_or_zero

#: Play counts as keeping a limit if its mean excess is at most this share of the limit.
MAX_PLAYED_OVERLOAD = 0.05
#: Play is judged in windows of this many rounds. The tolls count as still settling while each
#: window has at most half the overload of the window before.
_WINDOW_ROUNDS = 1000


class OverloadWarning(UserWarning):
    """Play still exceeds a shared limit, although the tolls have had time to settle.

    >>> import nash_env
    >>> env = nash_env.parallel_env("river-basin", max_cycles=2000)
    >>> _ = env.reset(seed=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     while env.agents:
    ...         _ = env.step({agent: [1.0] for agent in env.agents})
    >>> [warning.category.__name__ for warning in caught]
    ['OverloadWarning']
    """


class OverloadWatch:
    """Tracks each copy's overload, and issues an `OverloadWarning` if it stays high.

    It warns once, and not again until all copies restart together. `sizes` (copies, limits) holds
    the size of each shared limit, of which an excess is measured as a share.
    """

    def __init__(self, sizes: Floats) -> None:
        """Start watching for overloads of shared limits, with no rounds recorded.

        `sizes` (copies, limits) has the size of each limit, of which an excess is taken as a share.
        """
        copies = len(sizes)
        self._inverse_sizes = divide_or_zero(1.0, sizes)
        self._all_copies = np.ones(copies, np.bool_)
        self._has_warned = False
        self._rounds = np.zeros(copies)
        # Each copy's overload, summed over the current window and over the window before it.
        self._sums = np.zeros(copies)
        self._previous_sums = np.full(copies, np.inf)

    def restart(self, copies: Flags) -> None:
        """Forget the rounds and overloads recorded for the copies in the mask `copies`.

        An `OverloadWarning` is issued only once, but restarting all copies allows another.
        """
        continues = ~copies
        self._rounds = self._rounds * continues
        self._sums = self._sums * continues
        self._previous_sums = np.where(copies, np.inf, self._previous_sums)
        self._has_warned = self._has_warned and not copies.all()

    def add(self, excess: Floats, playing: Flags | None) -> None:
        """Record a round's `excess` over each shared limit, (copies, limits), and warn if it lasts.

        Only the copies in the mask `playing` count, or all if it is None. An `OverloadWarning` is
        issued, once, if a copy's mean overload in a window of 1,000 rounds is above 5% of the limit
        and above half that of the window before.
        """
        if self._has_warned:
            return
        is_counted = self._all_copies if playing is None else playing
        overloads = (excess * self._inverse_sizes).max(1, initial=0.0)
        self._rounds = self._rounds + is_counted
        self._sums = self._sums + is_counted * overloads
        ends_window = is_counted & (self._rounds % _WINDOW_ROUNDS == 0)
        if not ends_window.any():
            return

        has_settled = ends_window & (2 * self._sums > self._previous_sums)
        mean_overload = (self._sums * has_settled).max() / _WINDOW_ROUNDS
        self._previous_sums = np.where(ends_window, self._sums, self._previous_sums)
        stays_in_window = ~ends_window
        self._sums = self._sums * stays_in_window
        self._has_warned = mean_overload > MAX_PLAYED_OVERLOAD
        if self._has_warned:
            warnings.warn(
                "The tolls are not keeping the shared limit: play exceeded it by "
                f"{mean_overload:.0%} on average over the last {_WINDOW_ROUNDS:,} rounds. The "
                "agents may answer too slowly for the operator, as orthogonal does in a large "
                "game, or prices may change faster than tolls can follow. Try another learner, or "
                "another operator.",
                OverloadWarning,
                stacklevel=2,
            )
