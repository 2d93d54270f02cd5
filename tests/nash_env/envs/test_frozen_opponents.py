"""A function or a team as a seat's opponents, and the figures for each agent."""

import copy
import pickle
import threading

import gymnasium
import numpy as np
import pytest
from games_with_state import queues, targets
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from nash_agents import make_team
from nash_env import InputError, SeatEnv, SeatVectorEnv, evaluate, vector_env


def nights(**options):
    pool = nash_env.ChargingGame(0.1, 1.0, [0, 1, 2], 3.0, [1, 2, 4, 5])
    return nash_env.with_stays(pool, 3, **options)


def hidden_prices():
    return nights(scenarios=[[0, 0, 1], [0, 2, 0], [1, 2, 3]], price_history=False, discharge=1.0)


def season(game):
    days = np.eye(game.dimension)
    return nash_env.with_prices(game, days, announced=True, test_prices=days[:2] * 3 + 1)


GAMES = {
    "repeated": lambda: nash_env.paper_game(3),
    "days": lambda: season(nash_env.paper_game(3)),
    "limits": lambda: nash_env.with_limits(nash_env.paper_game(3), capacity=4.3),
    "nights": nights,
    "one bill": lambda: nights(bills="night"),
    "nights by day": lambda: season(nights()),
    "live nights": hidden_prices,
    "with a gap": targets,
    "with no gap": queues,
}


def wavy(observations, dimension):
    """Return actions that depend on every entry of an observation, and differ by agent."""
    phases = np.arange(observations.shape[1])[:, None] + np.arange(dimension)
    return np.sin(observations @ np.arange(1.0, observations.shape[2] + 1)[:, None] + phases)


def trained(name, game, steps=60, **options):
    env = vector_env(game, **options)
    team, (observations, _) = make_team(name, env), env.reset(seed=0)
    for _ in range(steps):
        observations, rewards, *flags, _ = env.step(team.act(observations))
        team.observe(rewards, *flags)
    return team


def assert_plays_as_in_the_whole_game(game, opponents, joint_policy, **options):
    """Agent 1 acts at random, in a seat and in the game of all agents. Then it is scored."""
    seats = SeatVectorEnv(3, game, agent=1, opponents=opponents, **options)
    whole, rng = vector_env(game, 3, **options), np.random.default_rng(0)
    seats.reset(seed=2)
    observations, _ = whole.reset(seed=2)
    for _ in range(12):
        joint = np.array(joint_policy(observations), float)
        joint[:, 1] = rng.uniform(-1, 1, joint[:, 1].shape)
        observations, rewards, *_ = whole.step(joint)
        assert_allclose(seats.step(joint[:, 1])[1], rewards[:, 1], rtol=1e-4, atol=1e-5)

    def mixed(observations):
        joint = np.array(joint_policy(observations), float)
        joint[:, 1] = 0.3
        return joint

    seated = evaluate(seats, lambda _: np.full(seats.action_space.shape, 0.3), by_agent=True)
    expected = evaluate(whole, mixed, by_agent=True)
    for name in ("agent_gaps", "agent_costs"):
        assert_allclose(seated[name], expected[name], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("extras", [[], ["number"]])
@pytest.mark.parametrize("name", GAMES)
def test_a_function_plays_the_opponents_as_it_would_in_the_whole_game(name, extras):
    game = GAMES[name]()
    dimension = vector_env(game).action_space.shape[-1]

    def policy(observations):
        return wavy(observations, dimension)

    assert_plays_as_in_the_whole_game(game, policy, policy, observation=extras, cost_noise=0.1)


@pytest.mark.parametrize(
    ("learner", "name"),
    [("ia2c", name) for name in GAMES]
    + [("planner", name) for name in GAMES if not name.startswith("with")]
    + [("mpc+planner", name) for name in ("nights", "nights by day", "live nights")],
)
def test_a_team_plays_its_strategy_whatever_action_mode_it_learned_in(learner, name):
    game = GAMES[name]()
    twin = trained(learner, game)
    assert_plays_as_in_the_whole_game(game, twin, copy.deepcopy(twin).predict)
    physical = trained(learner, game, actions="physical")
    expected = evaluate(vector_env(game, actions="physical"), physical.predict, by_agent=True)
    for env in (
        nash_env.parallel_env(game, actions="discrete", observation=["number"]),
        nash_env.env(game),
        vector_env(game, 5),
        SeatEnv(game, agent=1, opponents=physical.predict),
    ):
        found = evaluate(env, physical, by_agent=True)
        assert_allclose(found["agent_costs"], expected["agent_costs"], rtol=1e-4)


def test_a_team_is_shown_the_extras_and_the_units_that_it_learned_from():
    game = nash_env.paper_game(3)
    extras = {"observation": ["last_load", "number"]}
    team, whole = trained("ia2c", game, **extras), vector_env(game, **extras)
    seat = SeatEnv(game, agent=1, opponents=team, observation=["last_action"])
    observations, _ = whole.reset(seed=0)
    seat.reset(seed=0)
    for _ in range(3):
        observations, rewards, *_ = whole.step(actions := team.predict(observations))
        assert seat.step(actions[0, 1])[1] == pytest.approx(rewards[0, 1], rel=1e-5)

    team = trained("ia2c", nights(), observation=["number"])
    rescaled = vector_env(nights(), units={"energy_unit": 50.0, "power_unit": 0.1})
    expected = evaluate(vector_env(nights(), observation=["number"]), team.predict)["cost"]
    assert evaluate(rescaled, team)["cost"] == pytest.approx(expected, rel=1e-5)


class Echo:
    """Plays, in each step, the target that it saw in the first step of the episode."""

    by_period = True

    def __init__(self, action_set, seed=0):
        self.steps, self.strategy = 0, action_set.centre

    def respond(self, observation):
        if self.steps % 4 == 0:
            self.first = observation.copy()
        self.steps += 1
        return self.first

    def act(self, observation):
        return observation

    def observe(self, reward):
        pass


@pytest.mark.filterwarnings("ignore:This policy answers")
def test_a_users_class_with_a_memory_has_one_for_each_copy():
    team = make_team(Echo, nash_env.parallel_env(targets()))
    seats = SeatVectorEnv(16, targets(), opponents=team, actions="physical")
    whole = vector_env(targets(), 16, actions="physical")
    seats.reset(seed=0)
    first, _ = whole.reset(seed=0)
    for _ in range(4):
        assert_allclose(seats.step(first[:, 0])[1], whole.step(first)[1][:, 0])


class Locked(Echo):
    def __init__(self, action_set, seed=0):
        super().__init__(action_set)
        self.lock = threading.Lock()


@pytest.mark.filterwarnings("ignore:This policy answers")
def test_a_class_that_cannot_be_copied_plays_one_copy_and_is_refused_in_more():
    env = nash_env.parallel_env(targets())
    assert evaluate(env, make_team(Locked, env)) == evaluate(env, make_team(Echo, env))
    seats = SeatVectorEnv(2, targets(), opponents=make_team(Locked, env))
    seats.reset()
    with pytest.raises(InputError, match="__deepcopy__"):
        seats.step(np.zeros((2, 1)))


def test_seats_that_share_a_team_do_not_share_the_prices_that_it_recalls():
    game = hidden_prices()
    team = trained("mpc", game)
    apart = gymnasium.vector.SyncVectorEnv(
        [lambda: SeatEnv(game, opponents=team)] * 6, autoreset_mode="SameStep"
    )
    together = SeatVectorEnv(6, game, opponents=team)
    for envs in (apart, together):
        envs.reset(seed=0)
    for _ in range(9):
        assert_allclose(apart.step(np.zeros((6, 1)))[1], together.step(np.zeros((6, 1)))[1])


def test_opponents_follow_a_team_that_goes_on_learning_and_survive_copying():
    env = nash_env.parallel_env("linear-cournot", actions="physical")
    team = make_team("adaptive", env)
    seat = gymnasium.make("nash_env/LinearCournotSeat-v0", opponents=team, actions="physical")
    copied = pickle.loads(pickle.dumps(seat.unwrapped))
    before = team.strategy["player_1"]
    for _ in range(50):
        team.observe({agent: -((x[0] - 3) ** 2) for agent, x in team.act().items()})
    for each, other in ((seat, team.strategy["player_1"]), (copied, before)):
        each.reset(seed=0)
        assert each.step([2.0])[1] == pytest.approx(-env.game.costs([[2.0], other])[0])


def test_a_policy_that_does_not_fit_the_game_is_refused():
    team = trained("planner", nights())
    behind_wrapper = make_team("ia2c", gymnasium.wrappers.NormalizeObservation(SeatEnv(targets())))
    for make, message in [
        (lambda: SeatEnv(hidden_prices(), opponents=team), "other observations"),
        (lambda: SeatEnv("nights", opponents=team), "other action sets"),
        (lambda: SeatEnv(game_seed=1, opponents=trained("flat", "paper")), "game_seed=s"),
        (lambda: SeatEnv(opponents=make_team("flat", SeatEnv())), "does not play ev_1"),
        (lambda: SeatEnv(nights(), opponents=team, opponent_options={"a": 1}), "that learn"),
        (lambda: evaluate(gymnasium.wrappers.ClipAction(SeatEnv(nights())), team), "skip the"),
        (lambda: evaluate(SeatEnv(targets()), behind_wrapper), "learned behind a wrapper"),
        (lambda: evaluate(vector_env(nights(), actions="physical"), team.predict), "team itself"),
    ]:
        with pytest.raises(InputError, match=message):
            make()
    for answer in (np.zeros((1, 10)), np.full((1, 10, 4), np.nan), None):
        seat = SeatEnv(opponents=lambda _, answer=answer: answer)
        seat.reset()
        with pytest.raises(InputError, match=r"actions of shape \(1, 10, 4\)"):
            seat.step(np.zeros(4))


def test_each_agents_gap_and_cost_are_those_of_the_game():
    env = nash_env.parallel_env("linear-cournot", actions="physical")
    record = evaluate(env, {"player_0": 2, "player_1": 6}, by_agent=True, measures=["cost"])
    assert_allclose(record["agent_gaps"], nash_env.nash_gap(env.game, [[2], [6]]))
    assert_allclose(record["agent_costs"], env.game.costs([[2], [6]]))
    assert "agent_gaps" not in evaluate(env, {"player_0": 2, "player_1": 6})
    unknown = evaluate(vector_env(queues()), lambda _: np.zeros((1, 3, 2)), by_agent=True)
    assert np.isnan(unknown["agent_gaps"]).all()
    assert unknown["agent_costs"].sum() == pytest.approx(unknown["social_cost"])


@pytest.mark.parametrize(
    ("name", "figure"), [("days", "relative_error"), ("nights by day", "nash_gap")]
)
def test_a_monitor_on_held_out_days_logs_the_figure_that_compare_ranks(name, figure):
    game = GAMES[name]()
    env = vector_env(game, actions="physical")
    team = make_team("planner", env)
    env = nash_env.monitor(env, every=1, policy=team, held_out=True)
    observations, _ = env.reset(seed=0)
    while len(env.records) < 21:  # a record is taken before the team hears its round's bill
        observations, rewards, *_ = env.step(team.act(observations))
        team.observe(rewards)
    last = nash_bench.compare(game, "planner", 20, 1).iloc[-1]
    assert last["ranked_by"] == figure
    assert env.records[-1][figure] == pytest.approx(last[figure], rel=1e-3)
    with pytest.raises(InputError, match="pass policy="):
        nash_env.monitor(vector_env(game), held_out=True)
    with pytest.raises(InputError, match="no held-out days"):
        nash_env.monitor(vector_env(), policy=team, held_out=True)
