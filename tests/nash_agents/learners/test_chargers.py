"""The rule `soft-cheapest`. The other fixed rules are tested on nights, in test_nights.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from nash_agents import Policy, make_team
from nash_env import ChargingGame, ChargingSet, InputError, with_prices, with_stays

PRICES = [0.3, 0.1, 0.2]


@pytest.mark.parametrize(
    ("softness", "profile"),
    [
        (0.1, [1 / 3, 7 / 3, 4 / 3]),  # a price that is lower by 0.1 draws one unit more
        (0.05, [0, 3, 1]),
        (1e-9, [0, 3, 1]),
        (1e-320, [0, 3, 1]),
        (1e9, [4 / 3] * 3),
    ],
)
def test_it_charges_the_profile_worked_out_by_hand_in_a_round_and_over_a_night(softness, profile):
    cars = with_prices(ChargingGame(1, 1, [0, 0, 0], [[3, 3, 3]], [4]), [PRICES], announced=True)
    for game, steps in ((cars, 1), (with_stays(cars, 1), 3)):
        env = nash_env.parallel_env(game)
        team, observations = make_team("soft-cheapest", env, softness=softness), env.reset()[0]
        for _ in range(steps):
            observations, rewards, *_ = env.step(team.act(observations))
            team.observe(rewards)
        assert_allclose(env.state()[0], profile, atol=1e-5)


def test_without_an_announced_price_it_takes_equal_amounts_as_far_as_its_limits_allow():
    policy = Policy(ChargingSet([1, 5, 5, 0], 7), learner="soft-cheapest")
    assert_allclose(policy.act(), [1, 3, 3, 0])


@pytest.mark.parametrize("softness", [0, -1, np.nan, np.inf, "soft"])
def test_a_softness_that_is_no_positive_number_is_refused(softness):
    with pytest.raises(InputError, match="softness"):
        Policy(ChargingSet([1, 1], 1), learner="soft-cheapest", softness=softness)


def test_a_saved_policy_keeps_its_softness(tmp_path):
    policy = Policy(ChargingSet([3, 3, 3], 4), learner="soft-cheapest", softness=0.1)
    policy.act(PRICES)
    policy.observe(-1.0)
    policy.save(tmp_path / "car.npz")
    assert_allclose(Policy.load(tmp_path / "car.npz").act(PRICES), [1 / 3, 7 / 3, 4 / 3], atol=1e-6)


def test_the_stored_sample_of_such_a_policy_still_opens(root):
    policy = Policy.load(root / "tests/samples/soft-cheapest-3.policy.npz")
    assert_allclose(policy.act(PRICES), [1 / 3, 7 / 3, 4 / 3], atol=1e-6)


def test_its_default_leaves_a_hundredth_of_arrivals_gap_on_priced_nights():
    table = nash_bench.compare("priced-nights", "soft-cheapest", 365, 1, jobs=1, measure_at=[])
    assert nash_bench.summarise(table, "gap_share")["score"].item() < 0.01
