"""Tests of whether a game meets the assumptions of the paper's convergence theorem."""

from collections.abc import Iterable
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
from nash_env.system.memory import refuse_if_out_of_memory

#: Large games get fewer samples, so that the answer comes in seconds. The samples hold at most this
#: many coordinates in all, unless that would leave fewer than `_MIN_SAMPLES`.
_MAX_SAMPLED_COORDINATES = 10**7
_MIN_SAMPLES = 10


@dataclass(frozen=True)
class Finding:
    """The result of testing one assumption.

    `holds` is True if the assumption is proven, False if it is refuted, and None if sampling found
    nothing against it. `counter_example` shows where it fails, if such a place was found.

    >>> import nash_env
    >>> check(nash_env.paper_game()).monotone
    Finding(holds=True, counter_example=None)
    """

    holds: bool | None
    counter_example: CounterExample | None = None

    def __bool__(self) -> NoReturn:
        """Raise `InputError`, because a bool cannot say if `holds` is True, False or None."""
        raise InputError("A finding has three outcomes. Test .holds: it is True, False or None.")

    @classmethod
    def sampled(cls, example: CounterExample | None) -> "Finding":
        """Return the finding of a search: refuted if it found an `example`, or else undecided."""
        return cls(False if example else None, example)


@dataclass(frozen=True)
class Assumptions:
    """The result of `check`: which of the paper's assumptions hold in a game.

    Attributes:
        modulus, lipschitz: the game map's modulus of monotonicity, and its Lipschitz constant.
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


@refuse_if_out_of_memory("Checking this game")
def check(game: Game, samples: int = 1000, seed: int = 0) -> Assumptions:
    """Test convexity, monotonicity and uniqueness: exactly if quadratic, or else by sampling.

    The result holds a `Finding` for each property of `game`. `samples` is how many pairs of joint
    actions are drawn, and `seed` chooses them. Further pairs follow the extreme eigenvectors of the
    Jacobian at sampled points. Beyond 100 free coordinates, those are sought within a subspace.

    A proof is up to the rounding in each entry of the Jacobian. A curvature counts as zero only
    below 1e-9 of the slopes in its own coordinates, or 1e-14 with a `gradient`. Above 2,000 free
    coordinates, a charging game with one Q and C for all gets its constants on the whole space.

    Under shared limits, counter-examples to monotonicity are sought only within them, and convexity
    is tested on each agent's whole set.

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
    """Test the convexity, monotonicity and uniqueness of a `game` that `check` has validated.

    Return a finding on each, with the game map's modulus of monotonicity and Lipschitz constant.
    Where no proof is possible, up to `samples` pairs of joint actions are drawn from `seed`. Nights
    register a separate implementation.
    """
    rng = np.random.default_rng(seed)
    samples = min(samples, max(_MIN_SAMPLES, _MAX_SAMPLED_COORDINATES // game.sets.low.size))

    jacobian = affine.compute_jacobian(game.game_map, game.plain) if game.quadratic else None
    convex = _check_convexity(game.plain, jacobian, samples, rng)
    # The Jacobian proves nothing if rounding hides the answer, or if the costs contradict it.
    if jacobian and (jacobian.monotone is None or (jacobian.monotone and not convex.holds)):
        jacobian = None
    closed_form = None if jacobian else affine.closed_form_constants(game.plain)
    unique = check_uniqueness(game)

    proven = Finding(True)
    if closed_form and closed_form[0] >= 0:
        modulus, lipschitz = closed_form
        return Assumptions(
            convex, proven, proven, unique, modulus, lipschitz,
            exact=True, samples=0, whole_space=True,
        )  # fmt: skip

    if jacobian is None:
        pairs = chain(sampling.sample_pairs(game, samples, rng), extreme_pairs(game, samples, rng))
        monotone, pseudo_monotone, modulus, lipschitz = _check_pairs(pairs)
        return Assumptions(
            convex, monotone, pseudo_monotone, unique, modulus, lipschitz,
            exact=False, samples=samples,
        )  # fmt: skip

    modulus = jacobian.modulus
    lipschitz = float(np.linalg.svdvals(jacobian.matrix).max(initial=0.0))
    if jacobian.monotone:
        return Assumptions(
            convex, proven, proven, unique, modulus, lipschitz, exact=True, samples=0
        )

    # The map is proven not to be monotone. Only sampling can refute pseudo-monotonicity.
    sampled_monotone, pseudo_monotone, _, _ = _check_pairs(
        sampling.sample_pairs(game, samples, rng)
    )
    example = _refute_monotone_along(game, jacobian.least_monotone_direction)
    monotone = Finding(False, example or sampled_monotone.counter_example)
    return Assumptions(
        convex, monotone, pseudo_monotone, unique, modulus, lipschitz, exact=True, samples=samples
    )


def _check_pairs(pairs: Iterable[Pair]) -> tuple[Finding, Finding, float, float]:
    """Test the game map on `pairs` of joint actions.

    Return the findings on monotonicity and on pseudo-monotonicity, then the lowest modulus and the
    highest Lipschitz constant that any pair shows.
    """
    monotone_example = None
    pseudo_example = None
    modulus = np.inf
    lipschitz = 0.0
    for pair in pairs:
        monotone_example = monotone_example or pair.refute_monotone()
        pseudo_example = pseudo_example or pair.refute_pseudo_monotone()
        modulus = min(modulus, pair.modulus())
        lipschitz = max(lipschitz, pair.lipschitz())
    return Finding.sampled(monotone_example), Finding.sampled(pseudo_example), modulus, lipschitz


def _check_convexity(
    game: Game, jacobian: affine.Jacobian | None, samples: int, rng: np.random.Generator
) -> Finding:
    """Return the finding on whether each agent's cost is convex in its own action.

    The `jacobian` of a quadratic game can decide that. The costs are also tried on about `samples`
    random chords, or only a few if convexity is proven already.
    """
    if isinstance(game, ChargingGame):
        return Finding(True)  # its constructor refuses costs that are not convex
    is_convex = jacobian.diagonal_blocks().monotone if jacobian else None
    count = 4 if is_convex else max(2, samples // game.n_agents)
    joint_actions = islice(sampling.sample_joint_actions(game, rng), count)
    example = sampling.find_concavity(game, joint_actions, rng)
    return Finding(False, example) if example else Finding(is_convex)


def _refute_monotone_along(game: Game, direction: Floats) -> CounterExample | None:
    """Return a counter-example to monotonicity along the flat joint `direction`, or None.

    The two points that are tried lie on either side of the centre of the action sets.
    """
    sets = game.sets
    by_agent = direction.reshape(sets.shape)
    rooms = [
        action_set.room(action_set.centre, np.outer([1, -1], row[: action_set.dimension])).min()
        for action_set, row in zip(game.action_sets, by_agent, strict=True)
        if row.any()
    ]
    move = 0.9 * min(rooms) * by_agent
    x, y = game.confine(sets.centre + np.array([move, -move]))
    return Pair.evaluate(game, x, y).refute_monotone()


def check_uniqueness(game: Game) -> Finding:
    """Solve `game`, and return the finding on whether it has only one equilibrium.

    A second equilibrium, if one is found, is the counter-example. The finding is undecided if the
    game cannot be solved.
    """
    try:
        solution = solve(game)
    except SolveError:
        return Finding(None)
    proven_unique = solution.proven_unique
    if proven_unique or solution.another is None:
        return Finding(proven_unique)
    text = f"Both {abridged(solution.actions)} and {abridged(solution.another)} are equilibria."
    return Finding(False, CounterExample(solution.actions, solution.another, text))
