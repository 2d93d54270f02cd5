"""A test of whether a batched learner lets one agent use another agent's bills or observations."""

from contextlib import closing

import numpy as np

from nash_agents.population import Population, populate
from nash_agents.registry import Recipe
from nash_env.core.world import World
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats
from nash_env.observation import Ending

_SEEDS = (0, 1)
_MAX_AGENTS = 16
#: How many random observations are cycled through in a game without state.
_RANDOM_OBSERVATIONS = 7
#: A change of play counts if it exceeds this multiple of the difference between two equal runs,
#: plus this share of the largest action.
_SCATTER_FACTOR = 100
_RELATIVE_TOLERANCE = 1e-6


def reads_other_rows(recipe: Recipe, game: Game, steps: int) -> bool:
    """Return whether an agent's play depends on other agents' bills or observations.

    A row is one agent of one seed. The learner of `recipe` plays `steps` steps on the action sets
    of `game`, with made-up bills. Then it plays again with the inputs of half the rows perturbed,
    and the other rows must play as before. The halves are chosen by each bit of the row's number
    in turn, so that every two rows are separated at least once.
    """
    world = World([game] * len(_SEEDS))
    agents = np.arange(min(game.n_agents, _MAX_AGENTS))
    observations = _sample_observations(world)[:, :, agents]
    no_rows = np.zeros((len(_SEEDS), len(agents), 1), np.bool_)

    def play(perturbed: Flags) -> Floats:
        """Train new learners on made-up bills, and return their actions and last strategies.

        The result is (steps + 1, seeds, agents, dimension). The agents marked in `perturbed`,
        (seeds, agents, 1), get distorted observations and bills.
        """
        with closing(populate(world, [recipe], _SEEDS, agents)) as population:
            return _play_with_made_up_bills(population, observations, perturbed, steps)

    baseline = play(no_rows)
    # A learner may not repeat itself exactly, so only changes far beyond its scatter count.
    scatter = np.abs(play(no_rows) - baseline).max()
    tolerance = _SCATTER_FACTOR * scatter + _RELATIVE_TOLERANCE * np.abs(baseline).max()

    row_numbers = np.arange(no_rows.size).reshape(no_rows.shape)
    for bit in range((no_rows.size - 1).bit_length()):
        for bit_value in (0, 1):
            perturbed = (row_numbers >> bit) % 2 == bit_value
            unperturbed = ~perturbed
            if (np.abs(play(perturbed) - baseline) * unperturbed).max() > tolerance:
                return True
    return False


def _sample_observations(world: World) -> Floats:
    """Return observations (steps, copies, agents, size) for a test to cycle through.

    In a game with state, `world` is stepped through one episode in which every agent plays the
    centre of its set. In any other game the observations are random prices.
    """
    shape = world.copies, world.game.n_agents
    if not world.view.has_state:
        return np.random.default_rng(0).uniform(
            1, 2, (_RANDOM_OBSERVATIONS, *shape, world.view.size)
        )

    centres = np.tile(world.dynamics.sets.centre, (world.copies, 1, 1))
    episode = []
    world.begin_episode(world.all_copies)
    for _ in range(world.view.steps):
        episode.append(world.observe())
        world.step(centres)
    return np.array(episode)


@np.errstate(all="ignore")
def _play_with_made_up_bills(
    population: Population, observations: Floats, perturbed: Flags, steps: int
) -> Floats:
    """Train `population` for `steps` steps, and return each step's actions and the last strategies.

    The result has shape (steps + 1, seeds, agents, dimension). The `observations` are shown in a
    cycle, and each bill is the squared length of the action plus noise. Rows where `perturbed`
    (seeds, agents, 1) is true get distorted observations and bills.
    """
    view = population.view
    rng = np.random.default_rng(0)
    all_terminated = Ending(np.ones(len(_SEEDS), np.bool_), np.zeros(len(_SEEDS), np.bool_))
    actions = []
    for step in range(steps):
        noise, distortion = rng.standard_normal((2, *perturbed.shape))
        if not view.constant:
            step_observations = observations[step % len(observations)]
            population.show_observations(
                np.where(perturbed, step_observations * 1.5, step_observations)
            )
        actions.append(population.propose().copy())

        bills = (actions[-1] ** 2).sum(-1, keepdims=True) + noise
        bills = np.where(perturbed, bills * np.exp(distortion) + 10 * distortion, bills)
        episode_ends = view.has_state and (step + 1) % view.steps == 0
        population.advance(bills[..., 0], all_terminated if episode_ends else None)
    return np.array([*actions, *population.respond()])
