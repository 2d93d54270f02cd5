"""The benchmark of solving, playing and scoring nights with a tree of scenarios, in CPU time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import nash_env
from nash_bench import compare
from nash_env import Nights
from nash_env.numerics.arrays import Floats
from speed.copies import NIGHTS_AGENTS, make_large_pool, make_vector_stepper
from speed.timing import Line, best_times


def _make_battery_nights() -> Nights:
    """Build and return the built-in game `battery-nights`."""
    game = nash_env.make_game("battery-nights")
    assert isinstance(game, Nights)
    return game


def solve_with_clarabel(game: Nights) -> Floats:
    """Return the equilibrium (stays, scenarios, periods) of a `game` of nights with discharge.

    It is found by minimising the game's potential with cvxpy and Clarabel. A stay has variables
    only at the nodes where it is plugged in: the energy that it takes, and still needs after.
    """
    import cvxpy
    from scipy import sparse

    # List the pairs of a stay and a node that get variables.
    tree = game.tree
    needs = game.needs
    first, last = game.needs.span
    is_plugged = (first[:, None] <= tree.periods) & (tree.periods <= last[:, None])
    stay, node = np.nonzero(is_plugged & (needs.limits.max(1, keepdims=True) > 0))
    period = tree.periods[node]
    indices = np.arange(len(stay))
    index_of = np.zeros(is_plugged.shape, np.int64)
    index_of[stay, node] = indices

    # `to_parent` picks each stay's value at the parent node. `to_mean` gives each node's mean load.
    has_parent = period > first[stay]
    links = indices[has_parent], index_of[stay, tree.parents[node]][has_parent]
    to_parent = sparse.csr_array((np.ones(has_parent.sum()), links), (len(stay), len(stay)))
    presence = needs.presence[stay, period]
    to_mean = sparse.csr_array((presence / len(first), (node, indices)))

    limits = needs.limits[stay, period]
    max_need_after = np.where(period < last[stay], needs.max_needs[stay], 0.0)
    taken = cvxpy.Variable(len(stay), bounds=[-limits, limits])
    need_after = cvxpy.Variable(len(stay), bounds=[0, max_need_after])
    load = cvxpy.Variable(to_mean.shape[0])

    chances = tree.node_chances
    slopes = game.slopes(tree.by_node(game.base_prices))[stay, node]
    potential = (chances[node] * presence * game.curvature) @ cvxpy.square(taken)
    potential += (chances[node] * slopes) @ taken
    potential += (len(first) * game.crowding / 2 * chances[: load.size]) @ cvxpy.square(load)
    need_before = to_parent @ need_after + np.where(has_parent, 0.0, needs.energy[stay])
    constraints = [need_after == need_before - taken, load == to_mean @ taken]
    cvxpy.Problem(cvxpy.Minimize(potential), constraints).solve(solver="CLARABEL")

    by_node = np.zeros(is_plugged.shape)
    by_node[stay, node] = taken.value
    return tree.by_scenario(by_node)


def _solve_anew(game: Nights) -> None:
    """Solve a new copy of `game` and discard the result, so that building its tree is timed too."""
    nash_env.solve(Nights(game.pool, game.n_agents, game.bills, game.options))


def _with_more_scenarios(game: Nights, factor: int) -> Nights:
    """Return a copy of `game` with `factor` times as many scenarios, all equally likely.

    Each scenario is repeated with its live prices scaled by 0.5 to 1.5, so that the repeats branch
    off from each other at the first live price.
    """
    assert game.scenarios is not None
    scales = np.linspace(0.5, 1.5, factor)[:, None, None]
    scenarios = (scales * game.scenarios).reshape(-1, game.dimension)
    chances = np.full(len(scenarios), 1 / len(scenarios))
    options = replace(game.options, scenarios=scenarios, chances=chances)
    return Nights(game.pool, game.n_agents, game.bills, options)


def time_solve() -> Iterator[Line]:
    """Time `solve` on `battery-nights`, and yield the benchmark's lines for it.

    It is compared with cvxpy, and with games of ten times the stays or ten times the scenarios.
    """
    game = _make_battery_nights()
    with_more_stays = Nights(make_large_pool(2000), game.n_agents, game.bills, game.options)
    variants = game, with_more_stays, _with_more_scenarios(game, 10)
    peer_solutions = []
    with threadpool_limits(1):
        our_seconds, more_stays_seconds, more_scenarios_seconds = best_times(
            *(partial(_solve_anew, variant) for variant in variants), cpu=True
        )
        (peer_seconds,) = best_times(
            lambda: peer_solutions.append(solve_with_clarabel(game)), repeats=1, cpu=True
        )

    difference = np.abs(peer_solutions[0] - nash_env.solve(game).actions).max()
    yield Line(
        "solve, battery-nights",
        f"{our_seconds:.2f} s",
        f"cvxpy with Clarabel: {peer_seconds:.1f} s, within {difference:.0e} of ours",
        peer_seconds / our_seconds,
        min_ratio=10,
    )
    for enlarged, seconds, max_ratio in (
        ("stays", more_stays_seconds, 15),
        ("scenarios", more_scenarios_seconds, 30),
    ):
        yield Line(
            f"the same with ten times the {enlarged}",
            f"{seconds:.2f} s",
            f"battery-nights: {our_seconds:.2f} s",
            seconds / our_seconds,
            max_ratio=max_ratio,
        )


def time_vector() -> Iterator[Line]:
    """Time `vector_env` on `battery-nights`, and yield a line that sets it beside `nights`."""
    steps = 96
    copies = 1024
    steppers = (
        make_vector_stepper(nash_env.vector_env(name, copies), steps)
        for name in ("battery-nights", "nights")
    )
    agent_steps = NIGHTS_AGENTS * copies * steps
    battery_speed, plain_speed = (
        agent_steps / seconds / 1e6 for seconds in best_times(*steppers, repeats=7, cpu=True)
    )
    yield Line(
        "vector_env, battery-nights, 1,024 copies",
        f"{battery_speed:.3g} M agent-steps/s",
        f"nights: {plain_speed:.3g} M",
        battery_speed / plain_speed,
        min_ratio=0.5,
    )


def time_scoring() -> Iterator[Line]:
    """Time `evaluate` for the shared PPO on `live-nights`, and yield the benchmark's line.

    It is compared with making only the same number of calls to the policy.
    """
    from nash_bench.trainers.shared_ppo import SharedPPO

    trainers = []
    observation_shapes = []

    class PPO(SharedPPO):
        """The shared PPO, which can still be reached after `compare` has trained it."""

        def learn(self, env: Any, seed: int) -> None:
            """Train on `env` with `seed`, after appending this trainer to the outer `trainers`.

            That list lets the benchmark reach the trained policy after `compare` has ended.
            """
            trainers.append(self)
            super().learn(env, seed)

    def act_and_record_shape(observations: Any) -> Any:
        """Return the trained PPO's actions for `observations`.

        The shape of `observations` is appended to the outer list `observation_shapes`.
        """
        observation_shapes.append(observations.shape)
        return trainers[-1].act(observations)

    compare("live-nights", [PPO], 64, 1, jobs=1, progress=False, measure_at=[])
    envs = nash_env.vector_env("live-nights", **trainers[-1].env_options)
    act = trainers[-1].act
    nash_env.evaluate(envs, act_and_record_shape)
    observations = envs.reset(seed=0)[0]
    assert set(observation_shapes) == {observations.shape}

    def run_forward_passes() -> None:
        """Call the trained PPO on fixed observations as often as one `evaluate` calls it.

        The actions are discarded, since only the time matters.
        """
        for _ in observation_shapes:
            act(observations)

    with threadpool_limits(1):
        evaluate_seconds, policy_seconds = best_times(
            partial(nash_env.evaluate, envs, act), run_forward_passes, cpu=True
        )
    yield Line(
        "scoring the shared PPO on live-nights",
        f"{evaluate_seconds:.2f} s",
        f"its {len(observation_shapes):,} forward passes alone: {policy_seconds:.2f} s",
        evaluate_seconds / policy_seconds,
        max_ratio=2,
    )


def time_all() -> Iterator[Line]:
    """Time the solving, stepping and scoring of nights with scenarios, and yield all the lines."""
    yield from time_solve()
    yield from time_vector()
    yield from time_scoring()
