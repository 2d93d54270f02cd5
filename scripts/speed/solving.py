"""The benchmark of `solve` and `nash_gap`, beside cvxpy and SciPy."""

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
from speed.games import binding_capacity, generate_fleet
from speed.timing import Line, best_times

_CVXPY_SOLVERS = ("CLARABEL", "OSQP")
#: One call of `nash_gap` is too quick to time alone, so this many are timed together.
_CALLS_PER_TIMING = 200
#: The calls of a cost function are counted over this many random joint actions.
_SAMPLED_POINTS = 10


def solve_with_cvxpy(game: ChargingGame, solver: str, capacity: float | None = None) -> Floats:
    """Return the equilibrium (cars, periods) of `game`, as found by cvxpy with the named `solver`.

    It minimises the potential (Q + C/N)‖a‖² + (C/N)‖Σa‖² + 2c·a of the N cars' actions a, so Q and
    C must be scalars. A `capacity` limits the total load of every period. Only the periods in
    which a car is present get a variable, which makes cvxpy several times faster.
    """
    import cvxpy
    from scipy import sparse

    n_cars, n_periods = game.sets.shape
    car, period = np.nonzero(game.upper)
    a = cvxpy.Variable(car.size, bounds=[0, game.upper[car, period]])
    load = cvxpy.Variable(n_periods)
    sum_by_car, sum_by_period = (
        sparse.csr_array((np.ones(car.size), (index, np.arange(car.size))), (size, car.size))
        for index, size in ((car, n_cars), (period, n_periods))
    )

    action_weight = float(game.Q + game.C / n_cars)
    load_weight = float(game.C / n_cars)
    potential = action_weight * cvxpy.sum_squares(a) + load_weight * cvxpy.sum_squares(load)
    potential += 2 * np.broadcast_to(game.c, (n_cars, n_periods))[car, period] @ a
    constraints = [sum_by_car @ a == game.energy, sum_by_period @ a == load]
    if capacity is not None:
        constraints.append(load <= capacity)
    cvxpy.Problem(cvxpy.Minimize(potential), constraints).solve(solver=solver)

    actions = np.zeros((n_cars, n_periods))
    actions[car, period] = a.value
    return actions


def _residual(game: ChargingGame, x: Floats) -> float:
    """Return the residual of the joint action `x` in `game`, which is 0 at an equilibrium.

    The residual is the most that a projected gradient step moves any entry of `x`.
    """
    return float(np.abs(x - game.project(x - game.gradient(x))).max())


def time_solve() -> Iterator[Line]:
    """Time `solve` on 1,000 cars with and without wear, and yield lines that set it beside cvxpy.

    A line's ratio is 0 if our solution is less accurate than that of cvxpy's faster solver.
    """
    for wear in (0.1, 0.0):
        game = generate_fleet(1000, 24, wear)
        our_seconds, *seconds_by_solver = best_times(
            partial(solve, game),
            *(partial(solve_with_cvxpy, game, solver) for solver in _CVXPY_SOLVERS),
            repeats=5,
        )
        peer_seconds, solver = min(zip(seconds_by_solver, _CVXPY_SOLVERS, strict=True))
        our_residual = _residual(game, solve(game).actions)
        peer_residual = _residual(game, solve_with_cvxpy(game, solver))
        yield Line(
            f"solve, 1,000 × 24, Q = {wear:g}",
            f"{1e3 * our_seconds:.1f} ms, residual {our_residual:.0e}",
            f"cvxpy with {solver}: {1e3 * peer_seconds:.0f} ms, residual {peer_residual:.0e}",
            peer_seconds / our_seconds if our_residual <= peer_residual else 0.0,
            min_ratio=20,
        )


def time_solve_with_limits() -> Iterator[Line]:
    """Time `solve` on 1,000 cars under a capacity, and yield a line that sets it beside cvxpy.

    Our time includes building the limited game, which checks that the capacity can be met.
    """
    game = generate_fleet(1000, 24)
    capacity = binding_capacity(game)
    our_seconds, *seconds_by_solver = best_times(
        lambda: solve(with_limits(game, capacity)),
        *(partial(solve_with_cvxpy, game, solver, capacity) for solver in _CVXPY_SOLVERS),
    )
    peer_seconds, solver = min(zip(seconds_by_solver, _CVXPY_SOLVERS, strict=True))
    solution = solve(with_limits(game, capacity))
    difference = np.abs(solution.actions - solve_with_cvxpy(game, solver, capacity)).max()
    yield Line(
        f"solve, 1,000 × 24, {np.count_nonzero(solution.tolls)} periods at capacity",
        f"{1e3 * our_seconds:.1f} ms, residual {solution.residual:.0e}",
        f"cvxpy with {solver}: {1e3 * peer_seconds:.0f} ms, within {difference:.0e} of ours",
        peer_seconds / our_seconds,
        min_ratio=10,
    )


def time_nash_gap() -> Iterator[Line]:
    """Time `nash_gap` on two charging games, and yield lines that set it beside `game.costs`."""
    for game in (paper_game(100), generate_fleet(1000, 24)):
        x = game.sets.sample(np.random.default_rng(0))
        calls = (
            partial(timeit.timeit, partial(function, x), number=_CALLS_PER_TIMING)
            for function in (partial(nash_gap, game), game.costs)
        )
        gap_microseconds, costs_microseconds = (
            1e6 / _CALLS_PER_TIMING * seconds for seconds in best_times(*calls, repeats=5)
        )
        yield Line(
            f"nash_gap, {game.n_agents:,} × {game.dimension}",
            f"{gap_microseconds:.0f} µs",
            f"game.costs: {costs_microseconds:.1f} µs",
            gap_microseconds / costs_microseconds,
            max_ratio=20,
        )


def gaps_with_slsqp(game: Game, x: Floats) -> Floats:
    """Return each agent's Nash gap (agents,) at the joint action `x`, by SciPy's SLSQP.

    Only the costs of `game` are used, with no gradient. Each action set must be a box, which may
    have a fixed sum.
    """
    from scipy.optimize import LinearConstraint, minimize

    gaps = game.price(x)
    for agent, box in enumerate(game.action_sets):
        assert isinstance(box, CutBox)
        constraints = []
        if not box.separable:
            constraints.append(LinearConstraint(np.ones(box.shape), box.total, box.total))
        cost = game.own_cost(x, agent)
        gaps[agent] -= minimize(  # type: ignore[call-overload]
            lambda action, cost=cost: cost(action[None])[0],
            x[agent],
            method="SLSQP",
            bounds=np.column_stack([box.low, box.high]),
            constraints=constraints,
            tol=1e-13,
        ).fun
    return gaps


def count_cost_calls(game: Game, points: int = _SAMPLED_POINTS) -> tuple[int, int, float]:
    """Find `game`'s Nash gaps from costs alone at `points` random joint actions, in two ways.

    The ways are our `nash_gap` and SciPy's SLSQP, and the joint actions come from a fixed seed.
    Return the total number of calls of the cost function that each made, ours first, and the
    largest difference between their gaps, as a share of our largest gap.
    """
    n_calls = 0

    def counted_costs(x: Floats) -> Floats:
        """Return each agent's cost at the joint action `x`, and add one to `n_calls`."""
        nonlocal n_calls
        n_calls += 1
        return game.price(x)

    counted_game = CustomGame(counted_costs, game.action_sets)
    rng = np.random.default_rng(0)
    joint_actions = [game.sets.sample(rng) for _ in range(points)]
    our_gaps = nash_gap(counted_game, joint_actions)
    our_calls = n_calls
    peer_gaps = np.array([gaps_with_slsqp(counted_game, x) for x in joint_actions])
    difference = float(np.abs(our_gaps - peer_gaps).max() / our_gaps.max())
    return our_calls, n_calls - our_calls, difference


def measure_custom_gaps() -> Iterator[Line]:
    """Yield a line for each of five games, on how many cost calls `nash_gap` needs beside SLSQP."""
    logarithmic_game = CustomGame(
        lambda x: (x * x.mean(0) - np.arange(1, 9) * np.log1p(x + x[:, ::-1] / 2)).sum(1),
        [Box(0, np.full(8, 10))] * 3,
        name="logarithms",
    )
    built_in_games = map(make_game, ("linear-cournot", "cournot", "kelly", "paper"))
    for game in (*built_in_games, logarithmic_game):
        our_calls, peer_calls, difference = count_cost_calls(game)
        yield Line(
            f"nash_gap from costs alone, {game.name}, {game.n_agents} × {game.dimension}",
            f"{our_calls / _SAMPLED_POINTS:,.0f} cost calls",
            f"SLSQP: {peer_calls / _SAMPLED_POINTS:,.0f}, gaps within {difference:.0e}",
            our_calls / peer_calls,
            max_ratio=5,
        )
