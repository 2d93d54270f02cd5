"""The speed of nights with scenarios, for each CPU second: solving, playing and scoring them."""

import runpy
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
from speed.copies import EXAMPLE, larger_pool, stepping
from speed.timing import Line, fastest


def _battery_nights() -> Nights:
    game = nash_env.make_game("battery-nights")
    assert isinstance(game, Nights)
    return game


def solve_with_clarabel(game: Nights) -> Floats:
    """Return the equilibrium (K, S, d) of a game with discharge, by minimising its potential.

    A stay has variables only for the nodes at which it is plugged in: what it takes there, and
    what it needs afterwards.
    """
    import cvxpy
    from scipy import sparse

    tree, needs, (first, last) = game.tree, game.needs, game.needs.span
    is_plugged = (first[:, None] <= tree.periods) & (tree.periods <= last[:, None])
    stay, node = np.nonzero(is_plugged & (needs.limits.max(1, keepdims=True) > 0))
    period, places = tree.periods[node], np.arange(len(stay))
    place_of = np.zeros(is_plugged.shape, np.int64)
    place_of[stay, node] = places
    goes_on = period > first[stay]
    links = places[goes_on], place_of[stay, tree.parents[node]][goes_on]
    to_parent = sparse.csr_array((np.ones(goes_on.sum()), links), (len(stay), len(stay)))
    presence = needs.presence[stay, period]
    to_mean = sparse.csr_array((presence / len(first), (node, places)))

    limits = needs.limits[stay, period]
    most_left = np.where(period < last[stay], needs.most_needed[stay], 0.0)
    taken = cvxpy.Variable(len(stay), bounds=[-limits, limits])
    left = cvxpy.Variable(len(stay), bounds=[0, most_left])
    load = cvxpy.Variable(to_mean.shape[0])
    chances, slopes = tree.node_chances, game.slopes(tree.by_node(game.base_prices))[stay, node]
    potential = (chances[node] * presence * game.curvature) @ cvxpy.square(taken)
    potential += (chances[node] * slopes) @ taken
    potential += (len(first) * game.crowding / 2 * chances[: load.size]) @ cvxpy.square(load)
    before = to_parent @ left + np.where(goes_on, 0.0, needs.energy[stay])
    constraints = [left == before - taken, load == to_mean @ taken]
    cvxpy.Problem(cvxpy.Minimize(potential), constraints).solve(solver="CLARABEL")
    by_node = np.zeros(is_plugged.shape)
    by_node[stay, node] = taken.value
    return tree.by_scenario(by_node)


def _solve_anew(game: Nights) -> None:
    """Solve a copy of `game`, so that building its tree and tables counts too."""
    nash_env.solve(Nights(game.pool, game.n_agents, game.bills, game.options))


def _with_more_scenarios(game: Nights, factor: int) -> Nights:
    """Return `game` with each scenario split into `factor`, which part at the first live price."""
    assert game.scenarios is not None
    swings = np.linspace(0.5, 1.5, factor)[:, None, None]
    scenarios = (swings * game.scenarios).reshape(-1, game.dimension)
    chances = np.full(len(scenarios), 1 / len(scenarios))
    options = replace(game.options, scenarios=scenarios, chances=chances)
    return Nights(game.pool, game.n_agents, game.bills, options)


def equilibria() -> Iterator[Line]:
    game, found = _battery_nights(), []
    more_stays = Nights(larger_pool(2000), game.n_agents, game.bills, game.options)
    games = game, more_stays, _with_more_scenarios(game, 10)
    with threadpool_limits(1):
        own, stays, scenarios = fastest(*(partial(_solve_anew, each) for each in games), cpu=True)
        (peer,) = fastest(lambda: found.append(solve_with_clarabel(game)), repeats=1, cpu=True)
    apart = np.abs(found[0] - nash_env.solve(game).actions).max()
    beside = f"cvxpy with Clarabel: {peer:.1f} s, within {apart:.0e} of ours"
    yield Line("solve, battery-nights", f"{own:.2f} s", beside, peer / own, least=10)
    for what, seconds, most in (("stays", stays, 15), ("scenarios", scenarios, 30)):
        work, beside = f"the same with ten times the {what}", f"battery-nights: {own:.2f} s"
        yield Line(work, f"{seconds:.2f} s", beside, seconds / own, most=most)


def vectors() -> Iterator[Line]:
    steps, copies = 96, 1024
    runs = (
        stepping(nash_env.vector_env(name, copies), steps) for name in ("battery-nights", "nights")
    )
    own, plain = (
        20 * copies * steps / seconds / 1e6 for seconds in fastest(*runs, repeats=7, cpu=True)
    )
    work, speed = "vector_env, battery-nights, 1,024 copies", f"{own:.3g} M agent-steps/s"
    yield Line(work, speed, f"nights: {plain:.3g} M", own / plain, least=0.5)


def scoring() -> Iterator[Line]:
    """Time `evaluate`, beside the calls of the policy that it makes."""
    trainers, shapes = [], []

    class PPO(runpy.run_path(str(EXAMPLE))["PPO"]):  # type: ignore[misc]
        def learn(self, env: Any, seed: int) -> None:
            trainers.append(self)
            super().learn(env, seed)

    def note_shape(observations: Any) -> Any:
        shapes.append(observations.shape)
        return trainers[-1].act(observations)

    compare("live-nights", [PPO], 64, 1, jobs=1, progress=False, measure_at=[])
    envs, act = nash_env.vector_env("live-nights", **trainers[-1].env_options), trainers[-1].act
    nash_env.evaluate(envs, note_shape)
    observations = envs.reset(seed=0)[0]
    assert set(shapes) == {observations.shape}

    def forward_passes() -> None:
        for _ in shapes:
            act(observations)

    with threadpool_limits(1):
        own, floor = fastest(partial(nash_env.evaluate, envs, act), forward_passes, cpu=True)
    beside = f"its {len(shapes):,} forward passes alone: {floor:.2f} s"
    yield Line(
        "scoring the example's PPO on live-nights", f"{own:.2f} s", beside, own / floor, most=2
    )


def all_lines() -> Iterator[Line]:
    yield from equilibria()
    yield from vectors()
    yield from scoring()
