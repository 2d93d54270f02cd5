"""Whether the assumptions of the paper's theorem hold in a game."""

from dataclasses import dataclass
from functools import singledispatch
from itertools import chain, islice
from typing import NoReturn

import numpy as np

from nash_env.equilibrium import affine, sampling
from nash_env.equilibrium.local_spectrum import extreme_pairs
from nash_env.equilibrium.sampling import CounterExample, Pair
from nash_env.equilibrium.solving import solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, abridged, as_count
from nash_env.system.memory import within_memory


@dataclass(frozen=True)
class Finding:
    """`holds` is True if proven, False if refuted, and None if sampling found nothing against.

    >>> import nash_env
    >>> check(nash_env.paper_game()).monotone
    Finding(holds=True, counter_example=None)
    """

    holds: bool | None
    counter_example: CounterExample | None = None

    def __bool__(self) -> NoReturn:
        raise InputError("A finding has three outcomes. Test .holds: it is True, False or None.")

    @classmethod
    def sampled(cls, example: CounterExample | None) -> "Finding":
        return cls(False if example else None, example)


@dataclass(frozen=True)
class Assumptions:
    """What `check` found.

    Attributes:
        exact: whether `modulus` and `lipschitz` are exact. If not, they are the extremes seen over
            `samples` pairs: the true modulus may be lower, and the true constant higher.
        whole_space: whether those two are taken over all of ℝ^(N·d), which bounds them on the sets.
        convex, monotone, pseudo_monotone, unique: a `Finding` for each.

    >>> import nash_env
    >>> check(nash_env.paper_game()).unique.holds
    True
    """

    convex: Finding
    monotone: Finding
    pseudo_monotone: Finding
    unique: Finding
    modulus: float
    lipschitz: float
    exact: bool
    samples: int
    whole_space: bool = False


@within_memory("Checking this game")
def check(game: Game, samples: int = 1000, seed: int = 0) -> Assumptions:
    """Test convexity, monotonicity and uniqueness: exactly if quadratic, or else by sampling.

    `samples` is how many pairs of joint actions are drawn, and `seed` chooses them. Further pairs
    follow the extreme eigenvectors of the Jacobian at sampled points; beyond 100 free coordinates,
    those within a subspace.

    A proof is up to the rounding in each entry of the Jacobian. A curvature counts as zero only
    below 1e-9 of the slopes in its own coordinates, or 1e-14 with a `gradient`. Above 2,000 free
    coordinates, a charging game with one Q and C for all gets its constants on the whole space.

    Under shared limits, counter-examples to monotonicity are sought only within them, and convexity
    is asked of each whole set.

    >>> from nash_env import paper_game
    >>> found = check(paper_game())
    >>> found.monotone.holds, round(found.modulus, 6), round(found.lipschitz, 6)
    (True, 2.2, 4.2)
    """
    require_game(game)
    game.verify()
    return find_assumptions(game, as_count(samples, "samples"), seed)


@singledispatch
def find_assumptions(game: Game, samples: int, seed: int) -> Assumptions:
    """Check a verified game. A game with state registers a method of its own."""
    rng, proven = np.random.default_rng(seed), Finding(True)
    # Large games get fewer samples, so that the answer comes in seconds.
    samples = min(samples, max(10, 10**7 // game.sets.low.size))
    jacobian = affine.jacobian(game.game_map, game.plain) if game.quadratic else None
    convex = _convexity(game.plain, jacobian, samples, rng)
    # Where rounding hides the answer, or the costs contradict it, nothing is exact.
    if jacobian and (jacobian.monotone is None or (jacobian.monotone and not convex.holds)):
        jacobian = None
    bounds = None if jacobian else affine.closed_form(game.plain)
    unique = uniqueness(game)
    if bounds and bounds[0] >= 0:
        return Assumptions(convex, proven, proven, unique, *bounds, True, 0, whole_space=True)
    if jacobian:
        constants = jacobian.modulus, float(np.linalg.svdvals(jacobian.matrix).max(initial=0.0))
        if jacobian.monotone:
            return Assumptions(convex, proven, proven, unique, *constants, True, 0)
    monotone = pseudo_monotone = None
    modulus, lipschitz = np.inf, 0.0
    pairs = sampling.pairs(game, samples, rng)
    for pair in pairs if jacobian else chain(pairs, extreme_pairs(game, samples, rng)):
        monotone = monotone or pair.against_monotone()
        pseudo_monotone = pseudo_monotone or pair.against_pseudo_monotone()
        modulus, lipschitz = min(modulus, pair.modulus()), max(lipschitz, pair.lipschitz())
    weaker = Finding.sampled(pseudo_monotone)
    if jacobian:
        refuted = Finding(False, _along(game, jacobian.weakest) or monotone)
        return Assumptions(convex, refuted, weaker, unique, *constants, True, samples)
    return Assumptions(
        convex, Finding.sampled(monotone), weaker, unique, modulus, lipschitz, False, samples
    )


def _convexity(
    game: Game, jacobian: affine.Jacobian | None, samples: int, rng: np.random.Generator
) -> Finding:
    if isinstance(game, ChargingGame):
        return Finding(True)  # its constructor refuses any other
    exact = jacobian.own_blocks().monotone if jacobian else None
    count = 4 if exact else max(2, samples // game.n_agents)
    example = sampling.concavity(game, islice(sampling.points(game, rng), count), rng)
    return Finding(False, example) if example else Finding(exact)


def _along(game: Game, direction: Floats) -> CounterExample | None:
    sets, way = game.sets, direction.reshape(game.sets.shape)
    rooms = [
        own.room(own.centre, np.outer([1, -1], part[: own.dimension])).min()
        for own, part in zip(game.action_sets, way, strict=True)
        if part.any()
    ]
    way = 0.9 * min(rooms) * way
    return Pair.of(game, *game.confine(sets.centre + np.array([way, -way]))).against_monotone()


def uniqueness(game: Game) -> Finding:
    """Tell whether the game has one equilibrium only, with any second one as the evidence."""
    try:
        solution = solve(game)
    except SolveError:
        return Finding(None)
    exact = solution.proven_unique
    if exact or solution.another is None:
        return Finding(exact)
    first, second = solution.actions, solution.another
    text = f"Both {abridged(first)} and {abridged(second)} are equilibria."
    return Finding(False, CounterExample(first, second, text))
