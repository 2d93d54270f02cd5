"""Classical extremum seeking, in discrete time."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount, divide_or_zero


@dataclass(eq=False, kw_only=True)
class Extremum(Learner):
    """Probes each coordinate of the game with a different sine (Frihauf, Krstić and Başar, 2012).

        play Proj[μ + aₜ·sin(ωt + φ)]
        y ← J - J̄;  J̄ ← J̄ + h·y           the washout filter
        μ ← Proj[μ - γₜ(2/aₜ)·y·sin(ωt + φ)]

    μ is `mean`, and J is the cost. `step` is γ, `washout` is h, and `amplitude` is a as a share of
    each coordinate's range. The frequencies ω lie between `lowest`·π and π. All are odd multiples
    of one base frequency, so that none is the sum of two others.

    Attributes:
        phase: φ, which is drawn at random for each coordinate, (seeds, agents, d).
        wave: this round's sin(ωt + φ), (seeds, agents, d).
        level: J̄, the running mean of the costs, (seeds, agents, 1).
    """

    step: Schedule = Power(0.05, 0.5)
    amplitude: Schedule = Power(0.05, 0.25)
    washout: float = 0.5
    lowest: float = 0.5

    knows = "its own number, N, and a step that suits the game's curvature"
    needs_seats = True
    seconds = (5e-8, 0.0)

    def begin(self) -> None:
        """Give each coordinate the frequency of its probing sine, and draw a random `phase` for it.

        Raise InputError if `seats` is None, or if `washout` or `lowest` is out of range.
        """
        if self.seats is None:
            raise InputError(
                "extremum needs each agent's number and the number of agents: pass index and "
                "n_agents."
            )
        if as_amount(self.washout, "washout") > 1 or as_amount(self.lowest, "lowest") >= 1:
            raise InputError(
                f"washout must be at most 1, and lowest below 1, but washout is {self.washout!r} "
                f"and lowest is {self.lowest!r}."
            )

        n_coordinates = self.seats.n_agents * self.seats.max_dimension
        # This many of the slowest frequencies stay unused, so that the rest are above lowest·π.
        n_skipped = round(n_coordinates * self.lowest / (1 - self.lowest))
        coordinates = self.seats.max_dimension * self.seats.index[:, None] + np.arange(
            self.sets.dimension
        )
        self._frequency = np.pi * (coordinates + n_skipped + 0.5) / (n_coordinates + n_skipped)
        self.phase = 2 * np.pi * self.random.uniform(self.sets.dimension)
        self.wave = np.zeros(self.sets.shape)
        self.level = np.zeros_like(self.sets.radius)

    def propose(self) -> Floats:
        """Return the projection of `mean` plus a sine in each coordinate, (seeds, agents, d).

        The sines are stored as `wave`, and are then scaled by this round's `amplitude` times each
        coordinate's range.
        """
        self.wave = np.sin(self._frequency * self.round + self.phase)
        return self.sets.project(
            self.mean + self.amplitude(self.round) * self.sets.reach * self.wave
        )

    def update(self, costs: Floats) -> None:
        """Estimate the gradient from `costs` less their running `level`, and step `mean` down it.

        `costs` are (seeds, agents, 1). `level`, their running mean, is updated too. The first round
        only sets `level`, and its step is zero.
        """
        t = self.round
        deviation = costs - self.level
        if t == 1:  # there is no level to compare with yet
            deviation = 0.0 * deviation
        self.level = costs - (1 - self.washout) * deviation
        gradient = deviation * divide_or_zero(2 * self.wave, self.amplitude(t) * self.sets.reach)
        self.mean = self.sets.project(self.mean - self.step(t) * gradient)
