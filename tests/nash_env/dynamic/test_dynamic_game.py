"""A user's game with state, in every form of environment, against answers worked out by hand."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from games_with_state import GAMES, queues, targets
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import Box, DynamicGame, InputError, evaluate, monitor, parallel_env, vector_env


def played_by_hand(jobs, shares):
    """Return the costs of one episode of `queues`, (steps, agents)."""
    lengths, costs = np.array([0.0, 2.0]), []
    for split in shares:
        loads = split * jobs[:, None]
        lengths = lengths / 2 + loads.sum(0)
        costs.append(loads @ lengths - 10)
    return costs


@pytest.mark.parametrize(
    ("mode", "action", "share"),
    [("physical", [0.2, 0.8], 0.2), ("normalized", [-0.5, 0.5], 0.25), ("discrete", 20, 1.0)],
)
def test_an_episode_costs_what_the_functions_say_and_ends_by_termination(mode, action, share):
    env = parallel_env(queues(), actions=mode)
    observations, _ = env.reset(seed=4)
    jobs = np.array([own[2] for own in observations.values()])
    steps = [env.step(dict.fromkeys(env.agents, action)) for _ in range(4)]
    due = played_by_hand(jobs, np.tile([share, 1 - share], (4, 3, 1)))
    assert_allclose([list(step[1].values()) for step in steps], -np.array(due), atol=1e-6)
    assert [step[2]["player_0"] for step in steps] == [False, False, False, True]
    assert not any(step[3]["player_0"] for step in steps)
    assert steps[-1][0]["player_0"][-1] == 1  # t = steps


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("autoreset", ["SameStep", "NextStep"])
def test_copies_that_are_out_of_step_each_play_as_one_environment_does(name, autoreset):
    game, options = GAMES[name](), {"cost_noise": 0.3, "observation": ["number"]}
    envs = vector_env(game, 3, autoreset_mode=autoreset, **options)
    singles = [parallel_env(game, **options) for _ in range(3)]
    envs.reset(seed=5)
    for seed, env in enumerate(singles, 5):
        env.reset(seed=seed)
    for step in range(14):
        if step == 1:
            envs.reset(options={"reset_mask": np.array([False, True, False])})
            singles[1].reset()
        actions = envs.action_space.sample()
        observations, rewards, *_ = envs.step(actions)
        for row, env in enumerate(singles):
            if not env.agents:
                shown, paid = env.reset()[0], dict.fromkeys(env.possible_agents, 0.0)
            else:
                shown, paid, *_ = env.step(dict(zip(env.agents, actions[row], strict=True)))
            if not env.agents and autoreset == "SameStep":
                shown = env.reset()[0]
            assert_array_equal(observations[row], list(shown.values()))
            assert_allclose(rewards[row], list(paid.values()))


def halving(observations):
    """Return the normalized action for half of the target, in any form."""
    if isinstance(observations, dict):
        return {agent: halving(own) for agent, own in observations.items()}
    return observations[..., :1] / 4 - 1


@pytest.mark.parametrize(
    "make",
    [
        parallel_env,
        nash_env.env,
        lambda game: vector_env(game, 3, cost_noise=1.0),
        lambda game: vector_env(game, 300, observation=["number"]),
        lambda game: vector_env(game, 9, autoreset_mode="NextStep"),
    ],
)
def test_every_form_finds_the_gap_and_the_cost_of_a_policy(make):
    record = evaluate(make(targets()), halving)
    # The other plays 1 on average, so the best reply to a target z is z - 1/4.
    assert record["nash_gap"] == pytest.approx(2 * 4 * np.mean([(0.5 - 0.75) ** 2, 1.25**2]))
    assert record["social_cost"] == pytest.approx(2 * 4 * (1.25 + 0.5), rel=0.03)
    assert record["social_cost"] == pytest.approx(
        evaluate(vector_env(targets()), halving)["social_cost"]
    )


@pytest.mark.parametrize("opponents", [None, [[0], [2]], "flat"])
def test_a_seat_is_scored_beside_its_opponents_and_through_its_wrappers(opponents):
    seats = nash_env.SeatVectorEnv(2, targets(), opponents=opponents)
    seat = nash_env.SeatEnv(targets(), opponents=opponents)
    doubled = gymnasium.wrappers.TransformObservation(seat, lambda target: 2 * target, None)
    for env, policy in ((seats, halving), (seat, halving), (doubled, lambda o: halving(o / 2))):
        record = evaluate(env, policy)
        assert record["own_gap"] == pytest.approx(4 * np.mean([0, 1]))  # against an action of 2
        assert record["cost"] == pytest.approx(4 * (1.25 + 1), rel=0.03)


def test_each_draw_of_a_game_is_played_and_scored_by_its_own_functions():
    envs = vector_env(targets, 3, game_seed=[0, 2, 0])
    gaps = [evaluate(vector_env(targets(seed)), halving)["nash_gap"] for seed in (0, 2, 0)]
    assert evaluate(envs, halving)["nash_gap"] == pytest.approx(np.mean(gaps))
    shown = envs.reset(seed=0)[0][..., 0]
    rewards = envs.step(np.zeros((3, 2, 1)))[1]
    assert_allclose(-rewards, (2 - shown) ** 2 + 4 * np.array([[0.5], [0.7], [0.5]]))


def test_without_a_gap_the_only_figure_is_the_social_cost():
    def even(observations):
        return np.zeros((len(observations), 3, 2))

    watched, played = monitor(vector_env(queues()), policy=even), monitor(vector_env(queues()))
    paid = 0.0
    for env in (watched, played):
        env.reset(seed=0)
    for _ in range(4):
        watched.step(even([0]))
        paid -= played.step(even([0]))[1].sum()
    assert watched.records == [evaluate(watched, even)]
    assert played.records == [{"round": 1, "social_cost": pytest.approx(paid)}]
    all_jobs = np.array(np.meshgrid(*[[1, 2, 3]] * 3)).reshape(3, -1).T
    exact = np.mean([np.sum(played_by_hand(jobs, np.full((4, 3, 2), 0.5))) for jobs in all_jobs])
    assert watched.records[0] == {"round": 1, "social_cost": pytest.approx(exact, abs=8)}


def test_a_gap_that_cannot_see_a_wrappers_memory_is_warned_of():
    stacked = gymnasium.wrappers.FrameStackObservation(nash_env.SeatEnv(targets()), 2)
    with pytest.warns(UserWarning, match="it remembers"):
        evaluate(stacked, lambda frames: halving(frames[0]))
    cost = evaluate(stacked, lambda frames: halving(frames[1]), measures=["cost"])["cost"]
    assert cost == pytest.approx(evaluate(stacked.env, halving)["cost"])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_alike_and_measuring_disturbs_nothing(clone):
    envs = vector_env(targets(), 2, cost_noise=0.1)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 2, 1)))
    twin = clone(envs)
    evaluate(envs, halving)
    for _ in range(7):
        np.testing.assert_equal(
            envs.step(np.ones((2, 2, 1)))[:4], twin.step(np.ones((2, 2, 1)))[:4]
        )


def test_the_full_state_holds_the_users_state_and_the_step():
    env = parallel_env(queues(), full_state=True, actions="physical")
    jobs = [own[2] for own in env.reset(seed=1)[0].values()]
    env.step(dict.fromkeys(env.agents, (1, 0)))
    assert env.state().tolist() == [*[1, 0] * 3, *jobs, 1, sum(jobs), 1, 1]
    assert env.state() in env.state_space


SOUND = {
    "reset": lambda rng: {"x": rng.random()},
    "observe": lambda state, t: np.ones((len(state["x"]), 2, 1)),
    "step": lambda state, t, actions: (state, actions[..., 0]),
}


def made(**functions):
    return DynamicGame(**{"n_agents": 2, "steps": 2, "action_set": Box(0, 1)} | SOUND | functions)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("reset", lambda rng: 1.0, "must be a dict"),
        ("reset", lambda rng: {"x": np.nan}, "NaN in 'x'"),
        ("reset", lambda rng: {"x": "high"}, "must hold numbers"),
        ("reset", lambda rng: {"x": np.zeros(rng.integers(1, 9))}, "keep its keys and its shapes"),
        ("reset", lambda rng: {"x": np.random.default_rng().random()}, "Draw all chance"),
        ("reset", lambda: {}, "raised TypeError"),
        ("observe", lambda state, t: np.ones((2, 1)), "has shape"),
        ("observe", lambda state, t: np.ones((len(state["x"]), 2)), "has shape"),
        ("observe", lambda state, t: np.ones((len(state["x"]), 2, 1 + t)), "at t = 1 has shape"),
        ("observe", lambda state, t: np.full((len(state["x"]), 2, 1), np.nan), "is nan"),
        ("observe", lambda state, t: np.full((len(state["x"]), 2, 1), 1e200), "too large"),
        ("observe", lambda state, t: np.full((len(state["x"]), 2, 1), state["x"].sum()), "apart"),
        ("step", lambda state, t, actions: actions[..., 0], "the next state and the costs"),
        ("step", lambda state, t, actions: (state, actions), "have shape"),
        ("step", lambda state, t, actions: (state, actions[..., 0].T), "have shape"),
        ("step", lambda state, t, actions: (state, np.log(-actions[..., 0])), "is nan"),
        ("step", lambda state, t, actions: ({"x": actions[:, 0]}, actions[..., 0]), "its shapes"),
        ("step", lambda state, t, actions: ({"x": state["x"] * np.nan}, actions[..., 0]), "NaN"),
        ("step", lambda state, t, actions: (state, actions[..., 0] + actions.sum()), "apart"),
        ("step", lambda state, t, actions: (state, actions[..., 0] + actions[-1, 0]), "apart"),
        ("step", lambda state, t, actions: state["y"], "raised KeyError"),
        ("nash_gap", lambda policy: 0.0, "one gap an agent"),
        ("nash_gap", lambda policy: [0.0, np.nan], "is nan"),
        ("nash_gap", lambda policy: policy(np.ones((2, 1))), "showed the policy"),
        ("nash_gap", 0.0, "must be a function"),
    ],
)
def test_a_function_at_fault_is_named(name, function, message):
    with pytest.raises(InputError, match=message) as caught:
        evaluate(vector_env(made(**{name: function})), lambda o: np.zeros((len(o), 2, 1)))
    assert name in str(caught.value)


def test_rounding_in_single_precision_is_not_taken_for_mixing():
    weights = np.random.default_rng(0).normal(0, 2 / 8, (64, 64)).astype(np.float32)
    game = made(
        reset=lambda rng: {"x": rng.normal(size=64).astype(np.float32)},
        step=lambda state, t, actions: ({"x": np.tanh(state["x"] @ weights)}, actions[..., 0]),
        steps=30,
    )
    assert game.steps == 30


def one_step_of_tracking(**functions):
    return made(
        observe=lambda state, t: np.tile(state["x"][:, None, None], (1, 2, 1)),
        step=lambda state, t, actions: (state, (actions[..., 0] - state["x"][:, None]) ** 2),
        steps=1,
        **functions,
    )


@pytest.mark.parametrize(
    "is_rare", [lambda o: o.max() > 0.97, lambda o: o[0, 0, 0] > 0.97, lambda o: o[-1, 0, 0] < 0.02]
)
def test_a_function_for_one_copy_is_not_batched_even_if_it_rarely_shows_that(is_rare):
    def policy(observations):
        return np.zeros_like(observations) + 0.5 if is_rare(observations) else observations

    envs = vector_env(one_step_of_tracking(), actions="physical")
    due = evaluate(gymnasium.vector.VectorWrapper(envs), policy)["social_cost"]
    assert evaluate(envs, policy)["social_cost"] == pytest.approx(due)
    assert due > 1e-3


@pytest.mark.parametrize("erring", [0, 1])
def test_copies_whose_policies_differ_in_some_episodes_are_scored_apart(erring):
    def policy(observations):
        actions = observations.copy()
        actions[erring] *= observations[erring] < 0.8
        return actions

    game = one_step_of_tracking(
        nash_gap=lambda policy: 0.9 - policy(np.full((1, 2, 1), 0.9))[0, :, 0]
    )
    record = evaluate(vector_env(game, 2, actions="physical"), policy)
    assert record["nash_gap"] == pytest.approx(0.9)


def test_a_random_policy_is_warned_of_in_a_game_of_one_step_too():
    envs = vector_env(one_step_of_tracking(nash_gap=lambda policy: [0, 0]))
    with pytest.warns(UserWarning, match="or is random"):
        evaluate(envs, lambda _: envs.action_space.sample())


def test_a_fault_in_play_is_named_and_changes_nothing():
    game = made(step=lambda state, t, actions: ({"x": state["x"] + 1}, np.sqrt(actions[..., 0])))
    env = parallel_env(game, actions="physical", full_state=True)
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(InputError, match="costs that step of 'dynamic' returned at t = 0"):
        env.step({"player_0": [-1.0], "player_1": [1.0]})
    assert_array_equal(env.state(), before)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (nash_env.solve, "has state"),
        (nash_env.check, "has state"),
        (nash_env.social_optimum, "for charging games"),
        (lambda game: nash_env.nash_gap(game, [[1], [1]]), "has state"),
        (lambda game: nash_env.best_response(game, [[1], [1]]), "has state"),
        (lambda game: game.costs([[1], [1]]), "has state"),
        (lambda game: nash_env.with_prices(game, [[1]]), "Draw the prices in reset"),
        (lambda game: nash_env.with_limits(game, 1), "cannot have shared limits"),
        (nash_env.with_stays, "is a ChargingGame"),
        (lambda game: nash_env.save_game(game, "unwritten.json"), "module:function"),
        (lambda game: nash_env.SeatEnv(game, opponents="equilibrium"), "No equilibrium"),
        (lambda game: nash_env.env(game, pay_each_turn=True), "paid in its turn"),
        (lambda game: parallel_env(game, observation="last_load"), "no last_load"),
        (lambda game: parallel_env(game, units={"energy_unit": 1}), "does not scale"),
        (lambda game: evaluate(vector_env(game), np.zeros((1, 2, 1))), "give a function"),
        (lambda game: evaluate(vector_env(game), halving, held_out=True), "no held-out days"),
    ],
)
def test_what_a_game_with_state_cannot_do_is_refused_with_the_reason(use, message):
    with pytest.raises(InputError, match=message):
        use(targets())
