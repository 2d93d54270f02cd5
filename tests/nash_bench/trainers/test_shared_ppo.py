"""The learner shared-ppo works wherever a user's trainer does, and is refused clearly elsewhere."""

import numpy as np
import pytest

import nash_agents
import nash_bench
import nash_env
from nash_bench import compare
from nash_bench.results import versions
from nash_bench.trainers.price_memory import PriceMemory
from nash_env import InputError


def last_rows(game, rounds, seeds=1, **options):
    keywords = {"options": {"shared-ppo": options}, "measure_at": [], "jobs": 1}
    table = compare(game, ["shared-ppo", "flat"], rounds, seeds, **keywords)
    assert set(table["status"]) == {"ok"}
    return table[table["round"] == rounds].set_index("learner")


def foretold():
    """Return nights whose first price foretells the last, which a car must plan for in between."""
    pool = nash_env.ChargingGame(Q=0.1, C=0.1, c=[5, 0, 0], upper=[[2, 2, 2]], energy=[2])
    scenarios = [[0.5, 0, 1], [-0.5, 0, -1]]
    return nash_env.with_stays(pool, 2, scenarios=scenarios, price_history=False)


def test_it_learns_nights_within_a_year():
    shares = last_rows("nights", 365, num_envs=8)["gap_share"]
    assert shares["shared-ppo"] < shares["flat"] / 3


def test_only_with_its_memory_does_it_solve_a_game_that_must_be_remembered():
    gaps = [
        last_rows(foretold(), 1600, num_envs=32, memory=memory)["nash_gap"]["shared-ppo"]
        for memory in (True, False)
    ]
    assert gaps[0] < gaps[1] / 4


def test_the_memory_holds_tonights_live_prices_so_far_and_is_idle_where_they_are_shown():
    env = nash_env.vector_env("foretold-nights", num_envs=3)
    memory = PriceMemory(env.fields, enabled=True)
    observations, _ = env.reset(seed=0)
    for _ in range(2):
        prices = np.zeros((3, 20, 24))
        for period in range(24):
            prices[..., [period]] = observations[..., env.fields["live_price"]]
            np.testing.assert_array_equal(memory.extend(observations)[..., -24:], prices)
            observations, *_ = env.step(np.zeros((3, 20, 1)))
    for game in ("live-nights", "nights", "paper"):
        assert PriceMemory(nash_env.vector_env(game).fields, enabled=True).size == 0


def test_it_credits_an_action_with_later_costs_in_a_users_game_with_state():
    game = nash_env.DynamicGame(
        reset=lambda rng: {"chosen": np.zeros(2)},
        observe=lambda state, t: np.stack([state["chosen"], np.full_like(state["chosen"], t)], -1),
        step=lambda state, t, actions: (
            {"chosen": actions[..., 0]},
            t * (state["chosen"] - 4) ** 2,
        ),
        n_agents=2,
        steps=2,
        action_set=nash_env.Box(0, 5),
    )
    costs = last_rows(game, 640, num_envs=16)["social_cost"]
    assert costs["shared-ppo"] < costs["flat"] / 10


@pytest.mark.filterwarnings("ignore::nash_env.OverloadWarning")
@pytest.mark.parametrize("game", ["announced", "river-basin", "one-bill-nights"])
def test_a_seed_repeats_and_another_differs(game):
    first, again = (
        last_rows(game, 16, 2, num_envs=2).loc["shared-ppo", "nash_gap"].tolist() for _ in range(2)
    )
    assert first == again
    assert first[0] != first[1]


def test_its_kept_policy_loads_by_name_and_scores_as_its_run_did(tmp_path):
    options = {"mine": {"learner": "shared-ppo", "num_envs": 4, "width": 8}}
    keywords = {"options": options, "out": tmp_path, "keep_policies": True, "measure_at": []}
    table = compare(foretold(), "mine", 40, 1, jobs=1, **keywords)
    scored = nash_env.evaluate(nash_env.parallel_env(foretold()), nash_bench.load_policy(tmp_path))
    assert scored["nash_gap"] == pytest.approx(table["nash_gap"].iloc[-1], rel=1e-5)


def test_the_stored_sample_of_a_trainers_file_still_opens(root):
    policy = nash_bench.load_policy(root / "tests/samples/trainer-1")
    stored_gap = nash_bench.load(root / "tests/samples/trainer-1")["nash_gap"].iloc[-1]
    scored = nash_env.evaluate(nash_env.parallel_env("nights"), policy)
    assert scored["nash_gap"] == pytest.approx(stored_gap, rel=1e-5)


def test_it_is_tuned_by_name():
    (winner,) = nash_bench.tune("shared-ppo", "linear-cournot", 64, trials=1, jobs=1).values()
    assert winner["num_envs"] < 64  # the default's one round of 64 copies teaches it nothing


@pytest.mark.parametrize(
    "options",
    [
        {"num_envs": 0},
        {"learning_rate": -1},
        {"gae_lambda": 2},
        {"memory": "no"},
        {"gamma": 1},
        {"log_std_init": float("nan")},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        last_rows("paper", 64, **options)


def test_where_only_a_learner_will_do_it_is_refused_with_advice():
    with pytest.raises(InputError, match="keep_policies=True"):
        nash_agents.make_team("shared-ppo", nash_env.parallel_env())
    with pytest.raises(InputError, match="cannot be a head-to-head"):
        compare("paper", "shared-ppo+flat", 64, 1)


def test_an_edit_to_a_built_in_trainer_changes_the_digest_of_our_code(monkeypatch, tmp_path):
    assert (versions._TRAINERS_FOLDER / "shared_ppo.py").is_file()
    before = versions.source_digest()
    (tmp_path / "shared_ppo.py").write_text("edited")
    monkeypatch.setattr(versions, "_TRAINERS_FOLDER", tmp_path)
    assert versions.source_digest() != before
