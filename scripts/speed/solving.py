"""The speed of `solve` and `nash_gap`."""

import timeit
from collections.abc import Iterator
from functools import partial

import numpy as np

from nash_env import (
    Box,
    ChargingGame,
    CustomGame,
    Game,
    make_game,
    nash_gap,
    paper_game,
    solve,
    with_limits,
)
from nash_env.numerics.arrays import Floats
from nash_env.sets.boxes import CutBox
from speed.games import binding_capacity, generated_fleet
from speed.timing import Line, fastest


def solve_with_cvxpy(game: ChargingGame, solver: str, capacity: float | None = None) -> Floats:
    """Minimise the potential (Q + C/N)‖a‖² + (C/N)‖Σa‖² + 2c·a, for numbers Q and C.

    Only the periods in which a car is present get a variable, which makes it several times faster.
    """
    import cvxpy
    from scipy import sparse

    (n, d), (car, period) = game.sets.shape, np.nonzero(game.upper)
    a, load = cvxpy.Variable(car.size, bounds=[0, game.upper[car, period]]), cvxpy.Variable(d)
    by_car, by_period = (
        sparse.csr_array((np.ones(car.size), (index, np.arange(car.size))), (size, car.size))
        for index, size in ((car, n), (period, d))
    )
    own, shared = float(game.Q + game.C / n), float(game.C / n)
    potential = own * cvxpy.sum_squares(a) + shared * cvxpy.sum_squares(load)
    potential += 2 * np.broadcast_to(game.c, (n, d))[car, period] @ a
    constraints = [by_car @ a == game.energy, by_period @ a == load]
    constraints += [] if capacity is None else [load <= capacity]
    cvxpy.Problem(cvxpy.Minimize(potential), constraints).solve(solver=solver)
    actions = np.zeros((n, d))
    actions[car, period] = a.value
    return actions


def _residual(game: ChargingGame, x: Floats) -> float:
    return float(np.abs(x - game.project(x - game.gradient(x))).max())


def equilibria() -> Iterator[Line]:
    for wear in (0.1, 0.0):
        game, solvers = generated_fleet(1000, 24, wear), ("CLARABEL", "OSQP")
        own, *peers = fastest(
            partial(solve, game), *(partial(solve_with_cvxpy, game, s) for s in solvers), repeats=5
        )
        peer, solver = min(zip(peers, solvers, strict=True))
        ours = _residual(game, solve(game).actions)
        theirs = _residual(game, solve_with_cvxpy(game, solver))
        yield Line(
            f"solve, 1,000 × 24, Q = {wear:g}",
            f"{1e3 * own:.1f} ms, residual {ours:.0e}",
            f"cvxpy with {solver}: {1e3 * peer:.0f} ms, residual {theirs:.0e}",
            peer / own if ours <= theirs else 0.0,
            least=20,
        )


def limited_equilibria() -> Iterator[Line]:
    """Ours includes making the limited game, which checks that the capacity can be met."""
    game, solvers = generated_fleet(1000, 24), ("CLARABEL", "OSQP")
    capacity = binding_capacity(game)
    own, *peers = fastest(
        lambda: solve(with_limits(game, capacity)),
        *(partial(solve_with_cvxpy, game, solver, capacity) for solver in solvers),
    )
    (peer, solver) = min(zip(peers, solvers, strict=True))
    found = solve(with_limits(game, capacity))
    apart = np.abs(found.actions - solve_with_cvxpy(game, solver, capacity)).max()
    yield Line(
        f"solve, 1,000 × 24, {np.count_nonzero(found.tolls)} periods at capacity",
        f"{1e3 * own:.1f} ms, residual {found.residual:.0e}",
        f"cvxpy with {solver}: {1e3 * peer:.0f} ms, within {apart:.0e} of ours",
        peer / own,
        least=10,
    )


def gaps() -> Iterator[Line]:
    for game in (paper_game(100), generated_fleet(1000, 24)):
        x = game.sets.sample(np.random.default_rng(0))
        calls = (
            partial(timeit.timeit, partial(f, x), number=200)
            for f in (partial(nash_gap, game), game.costs)
        )
        gap, costs = (5e3 * seconds for seconds in fastest(*calls, repeats=5))
        work = f"nash_gap, {game.n_agents:,} × {game.dimension}"
        yield Line(work, f"{gap:.0f} µs", f"game.costs: {costs:.1f} µs", gap / costs, most=20)


def gaps_with_slsqp(game: Game, x: Floats) -> Floats:
    """The Nash gap by SciPy's SLSQP, from costs alone, for boxes that may have a fixed sum."""
    from scipy.optimize import LinearConstraint, minimize

    gaps = game.price(x)
    for agent, own in enumerate(game.action_sets):
        assert isinstance(own, CutBox)
        sums = [] if own.separable else [LinearConstraint(np.ones(own.shape), own.total, own.total)]
        cost = game.own_cost(x, agent)
        gaps[agent] -= minimize(  # type: ignore[call-overload]
            lambda action, cost=cost: cost(action[None])[0],
            x[agent],
            method="SLSQP",
            bounds=np.column_stack([own.low, own.high]),
            constraints=sums,
            tol=1e-13,
        ).fun
    return gaps


def cost_calls(game: Game, points: int = 10) -> tuple[int, int, float]:
    """The calls that `nash_gap` and SLSQP take at random joint actions, and how far they differ."""
    calls = [0]

    def costs(x: Floats) -> Floats:
        calls[0] += 1
        return game.price(x)

    counted, rng = CustomGame(costs, game.action_sets), np.random.default_rng(0)
    joints = [game.sets.sample(rng) for _ in range(points)]
    ours, own_calls = nash_gap(counted, joints), calls[0]
    theirs = np.array([gaps_with_slsqp(counted, x) for x in joints])
    return own_calls, calls[0] - own_calls, float(np.abs(ours - theirs).max() / ours.max())


def custom_gaps() -> Iterator[Line]:
    logs = CustomGame(
        lambda x: (x * x.mean(0) - np.arange(1, 9) * np.log1p(x + x[:, ::-1] / 2)).sum(1),
        [Box(0, np.full(8, 10))] * 3,
        name="logarithms",
    )
    for game in (*map(make_game, ("linear-cournot", "cournot", "kelly", "paper")), logs):
        ours, theirs, apart = cost_calls(game)
        work = f"nash_gap from costs alone, {game.name}, {game.n_agents} × {game.dimension}"
        beside = f"SLSQP: {theirs / 10:,.0f}, gaps within {apart:.0e}"
        yield Line(work, f"{ours / 10:,.0f} cost calls", beside, ours / theirs, most=5)
