"""All agents of many copies, as arrays; and discrete actions in every form."""

import pickle
from itertools import product

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.wrappers import vector as wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_agents import Policy, make_policies, make_team
from nash_env import InputError, OrderError, evaluate, parallel_env, vector_env

PRICES = np.random.default_rng(0).uniform(0, 3, (5, 4))


def season(seed=0):
    game = nash_env.paper_game(3, seed)
    game = nash_env.with_limits(game, capacity=1.02 * game.energy.sum() / 4)
    return nash_env.with_prices(game, PRICES + seed, 2, announced=True)


def nights(bills):
    pool = nash_env.with_prices(
        nash_env.ChargingGame(1.0, 2.0, [0, 1, 0, 2], 3.0, [0, 2, 7]), PRICES, announced=True
    )
    return nash_env.with_stays(pool, 3, bills)


def ragged():
    sets = [nash_env.Box(0, 1), nash_env.Simplex(3), nash_env.Ball([0, 0], 1)]
    return nash_env.CustomGame(lambda x: [a @ a * (1 + x[0][0]) for a in x], sets)


GAMES = ["paper", "river-basin", "jump", season, ragged(), nights("period"), nights("night")]


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    game=st.sampled_from(GAMES),
    options=st.fixed_dictionaries(
        {
            "actions": st.sampled_from(["normalized", "physical", "discrete"]),
            "max_cycles": st.sampled_from([1, 3, 100]),
            "cost_noise": st.sampled_from([0, 0.5]),
            "reward_memory": st.sampled_from([0, 4]),
            "observation": st.sampled_from([[], ["number"], ["last_load", "last_action"]]),
            "flat_state": st.booleans(),
        }
    ),
    mode=st.sampled_from(["SameStep", "NextStep", "Disabled"]),
    draws=st.booleans(),
    seed=st.integers(0, 9),
)
def test_each_copy_plays_as_the_single_environment_does(game, options, mode, draws, seed):
    built = nash_env.make_game(game)
    if isinstance(built.plain, nash_env.Nights):
        options = options | {"observation": [o for o in options["observation"] if o == "number"]}
    draws = [0, 1, 0] if draws and game in ("paper", "jump", season) else None
    days = [k % len(built.tariff.prices) for k in (0, 3, 1)]
    envs = vector_env(game, 3, autoreset_mode=mode, game_seed=draws, **options)
    singles = [parallel_env(game, game_seed=draws and draws[b], **options) for b in range(3)]
    seen = envs.reset(seed=seed, options={"day": days})[0]
    own = [env.reset(seed + b, {"day": days[b]})[0] for b, env in enumerate(singles)]
    envs.action_space.seed(seed)
    for step in range(9):
        if step == 2:  # so that the copies fall out of step
            seen = envs.reset(options={"reset_mask": np.array([False, True, False])})[0]
            own[1] = singles[1].reset()[0]
        assert envs.observation_space.contains(seen)
        assert_array_equal(seen, [list(each.values()) for each in own])
        assert_array_equal(envs.state(), [env.state() for env in singles])
        actions = envs.action_space.sample()
        seen, rewards, terminated, truncated, infos = envs.step(actions)
        for b, env in enumerate(singles):
            if not env.agents:
                own[b] = env.reset()[0]
                assert not any([*rewards[b], terminated[b], truncated[b]])
                continue
            shapes = [env.action_space(agent).shape for agent in env.agents]
            rows = [
                a[: shape[0]] if shape else a for a, shape in zip(actions[b], shapes, strict=True)
            ]
            own[b], paid, *flags, _ = env.step(dict(zip(env.agents, rows, strict=True)))
            assert_allclose(rewards[b], list(paid.values()), 1e-12, 1e-12)
            assert [terminated[b], truncated[b]] == [all(each.values()) for each in flags]
            if not env.agents and mode == "SameStep":
                assert_array_equal(infos["final_obs"][b], list(own[b].values()))
            if not env.agents and mode != "NextStep":
                own[b] = env.reset()[0]
        if mode == "Disabled" and (terminated | truncated).any():
            with pytest.raises(OrderError, match="reset_mask"):
                envs.step(actions)
            seen = envs.reset(options={"reset_mask": terminated | truncated})[0]


@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({}, lambda a: a[2, 1].fill(np.nan) or a, "ev_1 in copy 2 must be finite"),
        (
            {},
            lambda a: [*a[:2], [a[2, 0], a[2, 1, :3], a[2, 2]]],
            r"ev_1 in copy 2 must have shape \(4,\)",
        ),
        ({}, lambda a: a[:, :2], "Copy 0 must have an action for each of 3"),
        ({}, lambda a: a[0, 0], r"one array of shape \(3, 3, 4\)"),
        (
            {"actions": "physical"},
            lambda a: a[1, 2].fill(1e200) or a,
            "ev_2 in copy 1 is too large",
        ),
        (
            {"actions": "discrete"},
            lambda a: a + 625 * np.eye(3, k=2),
            "ev_2 in copy 0 must be whole",
        ),
    ],
)
def test_a_bad_action_names_its_copy_and_agent_and_changes_nothing(options, spoil, message):
    envs, twin = (vector_env(season, 3, cost_noise=1, **options) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = envs.action_space.sample()
    with pytest.raises(InputError, match=message):
        envs.step(spoil(actions.copy()))
    np.testing.assert_equal(envs.step(actions), twin.step(actions))


def test_gymnasiums_wrappers_accept_it_and_are_followed():
    envs = vector_env(season, 2, autoreset_mode="NextStep", max_cycles=3, render_mode="ansi")
    halved = wrappers.TransformAction(nash_env.monitor(envs), lambda actions: actions / 2)
    wrapped = wrappers.DictInfoToList(
        wrappers.ClipReward(wrappers.NormalizeObservation(halved), -1, 0)
    )
    wrapped.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 2, 3, 4)):
        said = evaluate(wrapped, actions)
        wrapped.step(actions)
        assert said["nash_gap"] == pytest.approx(halved.env.records[-1]["nash_gap"])
    assert [frame.split()[0] for frame in pickle.loads(pickle.dumps(envs)).render()] == [
        "period"
    ] * 2
    assert isinstance(envs, gymnasium.vector.VectorEnv)


def test_what_cannot_be_had_is_refused_with_the_way_out():
    with pytest.raises(InputError, match=r"nash_env\.vector_env"):
        parallel_env(num_envs=64)
    with pytest.raises(InputError, match="needs about"):
        vector_env(num_envs=10**10)
    with pytest.raises(InputError, match="2 draws for 3 copies"):
        vector_env(num_envs=3, game_seed=[0, 1])
    with pytest.raises(InputError, match="plays one copy"):
        make_policies("adaptive", vector_env())
    for make in (
        make_team,
        make_policies,
        lambda name, _: Policy(nash_env.Box(0, 1), actions="discrete"),
    ):
        with pytest.raises(InputError, match='cannot play actions="discrete"'):
            make("adaptive", parallel_env(actions="discrete"))


def test_a_discrete_action_is_a_point_of_an_even_grid_by_index_or_by_levels():
    plain, grid = (
        parallel_env(n_agents=2, **o) for o in ({}, {"actions": "discrete", "levels": 3})
    )
    assert grid.action_space("ev_0") == Discrete(81)
    assert nash_env.SeatEnv("fleet", actions="discrete").action_space == MultiDiscrete([5] * 24)
    plain.reset(), grid.reset()
    for index, levels in enumerate(product(range(3), repeat=4)):
        expected = plain.step(dict.fromkeys(plain.agents, np.subtract(levels, 1.0)))[1]
        assert grid.step({"ev_0": index, "ev_1": levels})[1] == expected
    turns = nash_env.env(n_agents=2, actions="discrete", levels=3, pay_each_turn=True)
    turns.reset()
    turns.step(80), turns.step(np.int64(80))
    assert turns.rewards["ev_1"] == expected["ev_1"]


@pytest.mark.parametrize(("levels", "error"), [(3, 0.231), (5, 0.126), (9, 0.077)])
def test_the_grid_alone_leaves_the_error_that_the_manual_states(levels, error):
    envs = vector_env("paper", levels**4, actions="discrete", levels=levels)
    envs.reset()
    envs.step(np.arange(levels**4)[:, None].repeat(10, 1))
    best = nash_env.solve(envs.game).actions
    nearest = np.linalg.norm(envs.state() - best, axis=-1).argmin(0)
    env = parallel_env(actions="discrete", levels=levels)
    found = evaluate(env, dict(zip(env.possible_agents, nearest, strict=True)))
    assert round(found["relative_error"], 3) == error
