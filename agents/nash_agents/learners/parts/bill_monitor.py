"""Telling one wrong bill from a change of the game: (36) and (42) of docs/equations.md."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Flags, Floats, divide_or_zero
from nash_env.numerics.compiling import kernel


class BillMonitor(Part):
    """Watches the residuals of each agent's bills. One large one is an outlier, and a run a change.

    Args:
        shape: the shape of a round's residuals, (seeds, agents, 1).
        outlier: a residual of more than this many usual ones is trusted less.
        allowance, alarm: the CUSUM test's allowance and threshold, in usual residuals.

    Attributes:
        scale: the usual size of a residual, (seeds, agents, 1).
        cusum: the evidence that residuals have become higher, lower and larger, (seeds, agents, 3).
    """

    def __init__(
        self, shape: tuple[int, ...], outlier: float, allowance: float, alarm: float
    ) -> None:
        """Start a monitor of bills' residuals, of this `shape`, (seeds, agents, 1).

        A residual of more than `outlier` usual ones is trusted less. `allowance` and `alarm` are
        the slack and the threshold of a CUSUM test for a changed game, also in usual residuals. The
        usual residual `scale` and the test's sums `cusum` start at zero.
        """
        self._outlier = outlier
        self._allowance = float(allowance)
        self._alarm = float(alarm)
        self.scale = np.zeros(shape)
        self.cusum = np.zeros((*shape[:-1], 3))

    def _clip_and_trust(self, residuals: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Return the sizes of `residuals`, clipped at `outlier`·`scale`, and the trust in each.

        `scale` is the usual size, and both results have the shape of `residuals`. The trust is 1
        for a size that was not clipped, and otherwise (clipped/size)². It is τ in equation (36) of
        docs/equations.md.
        """
        sizes = np.abs(residuals)
        clipped = np.minimum(sizes, self._outlier * scale)
        return clipped, np.where(clipped == sizes, 1.0, divide_or_zero(clipped, sizes) ** 2)

    def start(self, selected: Flags, residuals: Floats) -> Floats:
        """Set the `selected` agents' usual residual, `scale`, from their first `residuals`.

        Their sums `cusum`, which test for a change, are zeroed. `selected` is (seeds, agents, 1),
        and `residuals` are (rounds, seeds, agents, 1). Return the trust in each residual, in that
        shape: 1, or less for an outlier. It is 0 for the agents that are not selected.
        """
        clipped, trust = self._clip_and_trust(residuals, np.median(np.abs(residuals), 0))
        self.scale = np.where(selected, clipped.mean(0), self.scale)
        self.cusum = self.cusum * ~selected
        return trust * selected

    def check(self, selected: Flags, residuals: Floats, gain: Floats) -> tuple[Floats, Flags]:
        """Test one round's `residuals` of the `selected` agents for an outlier and for a change.

        Update the test's sums `cusum`, and the usual residual `scale`, in which this round has the
        weight `gain`. Return the trust in each residual, from 0 to 1, and whether the agent's game
        has changed, by the CUSUM test in equation (42) of docs/equations.md. An agent that is not
        selected gets 0 and False. All arrays are (seeds, agents, 1).
        """
        clipped, trust = self._clip_and_trust(residuals, self.scale)
        # The residuals in units of the usual one, clipped to ±outlier.
        scores = np.copysign(
            np.where(trust < 1, self._outlier, divide_or_zero(clipped, self.scale)), residuals
        )
        alarms = _update_cusum(
            self.cusum.reshape(-1, 3),
            scores.ravel(),
            selected.ravel(),
            self._allowance,
            self._alarm,
        )
        self.scale = self.scale + selected * gain * (clipped - self.scale)
        return trust * selected, alarms.reshape(selected.shape)


@kernel
def _update_cusum(
    sums: Floats, scores: Floats, selected: Flags, allowance: float, alarm: float
) -> Flags:
    """Add the `selected` rows' `scores` to their three CUSUM `sums`, (rows, 3), in place.

    A row is one agent of one seed. A score e is a standardised residual. The sums gain e, -e and
    |e| - 1, each less `allowance`, and never fall below 0. Return whether any sum of each selected
    row exceeds `alarm`, (rows,). It is False for the other rows. This is equation (42) of
    docs/equations.md.
    """
    alarms = np.zeros(len(selected), np.bool_)
    for i in np.flatnonzero(selected):
        for k, evidence in enumerate((scores[i], -scores[i], abs(scores[i]) - 1)):
            sums[i, k] = max(sums[i, k] + evidence - allowance, 0.0)
            alarms[i] |= sums[i, k] > alarm
    return alarms
