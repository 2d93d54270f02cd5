"""Finding out whether a batched learner lets one agent read what another one was told."""

from contextlib import closing

import numpy as np

from nash_agents.population import Population, populate
from nash_agents.registry import Recipe
from nash_env.core.world import World
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats
from nash_env.observation import Ending

_SEEDS, _MOST_AGENTS = (0, 1), 16


def reads_other_rows(recipe: Recipe, game: Game, steps: int) -> bool:
    """Tell whether, within `steps`, an agent's play depends on others' bills or observations.

    Some agents of two seeds are given made-up bills. Then half of them are told something else,
    and the rest must play as before, with halves that between them part every two rows.
    """
    world = World([game] * len(_SEEDS))
    agents = np.arange(min(game.n_agents, _MOST_AGENTS))
    observations = _sample_observations(world)[:, :, agents]
    nobody = np.zeros((len(_SEEDS), len(agents), 1), np.bool_)

    def play(misled: Flags) -> Floats:
        with closing(populate(world, [recipe], _SEEDS, agents)) as population:
            return _play(population, observations, misled, steps)

    usual = play(nobody)
    # A learner that does not repeat itself is accused only of what its own scatter cannot explain.
    allowed = 100 * np.abs(play(nobody) - usual).max() + 1e-6 * np.abs(usual).max()
    rows = np.arange(nobody.size).reshape(nobody.shape)
    for bit in range((nobody.size - 1).bit_length()):
        for value in (0, 1):
            misled = (rows >> bit) % 2 == value
            if (np.abs(play(misled) - usual) * ~misled).max() > allowed:
                return True
    return False


def _sample_observations(world: World) -> Floats:
    """Return observations (T, S, N, k) to cycle through: an episode's, or random prices."""
    shape = world.copies, world.game.n_agents
    if not world.view.has_state:
        return np.random.default_rng(0).uniform(1, 2, (7, *shape, world.view.size))
    centres, episode = np.tile(world.dynamics.sets.centre, (world.copies, 1, 1)), []
    world.begin(world.everyone)
    for _ in range(world.view.steps):
        episode.append(world.observe())
        world.step(centres)
    return np.array(episode)


@np.errstate(all="ignore")
def _play(population: Population, observations: Floats, misled: Flags, steps: int) -> Floats:
    """Return the actions of each step and the last strategies. Rows that are `misled` hear lies."""
    view, rng, history = population.view, np.random.default_rng(0), []
    ending = Ending(np.ones(len(_SEEDS), np.bool_), np.zeros(len(_SEEDS), np.bool_))
    for step in range(steps):
        noise, lie = rng.standard_normal((2, *misled.shape))
        if not view.constant:
            shown = observations[step % len(observations)]
            population.look(np.where(misled, shown * 1.5, shown))
        history.append(population.propose().copy())
        bills = (history[-1] ** 2).sum(-1, keepdims=True) + noise
        bills = np.where(misled, bills * np.exp(lie) + 10 * lie, bills)
        ends = view.has_state and (step + 1) % view.steps == 0
        population.advance(bills[..., 0], ending if ends else None)
    return np.array([*history, *population.respond()])
