"""What the learners must reach, with one set of defaults: medians over seeds 0 to 19."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from studies import fidelity, games, paper, recovery, results


def medians(game, learner, rounds, seeds=20, measure="relative_error", **more):
    table = nash_bench.compare(game, [learner], rounds, seeds, jobs=1, **more)
    assert (table["status"] == "ok").all()
    assert not table["infeasible_share"].any()
    return table.groupby("round")[measure].median()


@pytest.mark.parametrize("agents", [10, 100])
def test_adaptive_on_the_papers_game(agents):
    errors = medians("paper", "adaptive", 10_000, agents=agents)
    assert (errors[[100, 1000, 10_000]] <= [0.08, 0.02, 0.006]).all()


@pytest.mark.parametrize(
    ("learner", "game", "rounds", "more", "most"),
    [
        ("adaptive", "paper", 10_000, {"cost_noise": 0.1}, 0.025),
        ("adaptive", "trondheim-night", 10_000, {"seeds": 5}, 0.05),
        ("adaptive", "cournot", 5000, {"seeds": 5}, 0.02),
        ("orthogonal", "paper", 1500, {}, 1e-6),
        ("orthogonal", "paper", 10_000, {"agents": 100}, 1e-4),
        ("orthogonal", "asymmetric", 4000, {}, 1e-5),
        ("orthogonal", "trondheim-night", 50_000, {"seeds": 2}, 0.01),
        ("orthogonal", "cournot", 5000, {"seeds": 5}, 1e-4),
    ],
    ids=str,
)
def test_ours_reach_their_targets(learner, game, rounds, more, most, reference):
    game = game if game in nash_env.GAMES else reference(game)[0]
    assert medians(game, learner, rounds, **more)[rounds] <= most


@pytest.mark.parametrize(("learner", "within"), [("adaptive", 0.03), ("orthogonal", 1e-5)])
def test_ours_learn_on_every_kind_of_set_at_once(learner, within, mixed_game):
    assert medians(mixed_game, learner, 2000, seeds=1)[2000] < within


@pytest.mark.parametrize("learner", ["adaptive", "orthogonal"])
def test_ours_do_not_care_for_the_units_of_a_boxs_coordinates(learner):
    width = np.array([1, 1000])
    game = nash_env.CustomGame(
        lambda x: ((x / width - 0.3) ** 2).sum(1), [nash_env.Box(0, width)] * 2
    )
    assert medians(game, learner, 1000, seeds=3)[1000] < 0.01


def test_adaptive_does_not_care_for_the_unit_or_the_offset_of_costs():
    plain = medians("paper", "adaptive", 1000, seeds=3)[1000]
    for units in ((1e-4, 0), (1e4, 1e6)):
        scaled = medians(partial(results.rescaled_paper_game, *units), "adaptive", 1000, seeds=3)[
            1000
        ]
        assert scaled == pytest.approx(plain, rel=0.01)


def test_on_the_bilinear_game_cala_circles_and_orthogonal_converges():
    means = paper.play_bilinear_game(list(range(1000, 30_001, 500)), seeds=5)
    turned = np.unwrap(np.arctan2(means[..., 1], means[..., 0]), axis=0)
    assert np.median(turned[-1] - turned[0]) > np.pi / 4
    assert np.median(np.hypot(*means[-1].T)) > 0.5
    gaps = medians("bilinear", "orthogonal", 1000, seeds=5, measure="nash_gap")
    assert gaps[1000] < 0.01 * gaps[0]


@pytest.mark.parametrize(
    ("agents", "measured"),
    [(10, [0.82, 1.05, 0.89, 0.77, 0.73, 0.70]), (100, [0.82, 1.03, 0.89, 0.78, 0.75])],
)
def test_cala_agrees_with_an_independent_implementation(agents, measured):
    rounds = [0, 1, 10, 100, 1000, 10_000][: len(measured)]
    errors = paper.error_curves("cala", agents, paper.DRAWS[agents], rounds)
    assert_allclose(np.median(errors, axis=0), measured, atol=0.04)


def test_the_printed_map_has_another_solution():
    errors = [paper.printed_map_error(nash_env.paper_game(10, seed)) for seed in range(20)]
    assert np.median(errors) == pytest.approx(0.24, abs=0.02)


@pytest.mark.parametrize(("learner", "agents"), [("sphere", 10), ("barrier", 100)])
def test_published_cournot_figures_are_reproduced(learner, agents):
    found = fidelity.played_error(learner, agents, runs=10 if learner == "sphere" else 1)
    assert found == pytest.approx(fidelity.PUBLISHED[learner, agents], rel=0.25)


@pytest.mark.parametrize(
    ("learner", "misreading", "rounds", "most"),
    [
        ("adaptive", 0, 3000, 0.01),
        ("adaptive", 1, 3000, 0.01),
        ("adaptive", 2, 3000, 0.02),
        ("orthogonal", 0, 3500, 1e-5),
    ],
)
def test_ours_outvote_impossible_bills(learner, misreading, rounds, most):
    misread = list(recovery.MISREADINGS.values())[misreading]
    assert recovery.error_with_misread_bills(learner, misread, rounds, range(10)) <= most


@pytest.mark.parametrize(
    ("learner", "noise", "most"),
    [
        ("adaptive", 0, {2200: 0.05, 3000: 0.02}),
        ("adaptive", 0.1, {3000: 0.03}),
        ("orthogonal", 0, {3480: 1e-5}),
    ],
)
def test_ours_follow_a_jump_in_prices(learner, noise, most):
    errors = medians("jump", learner, 4000, seeds=6, cost_noise=noise)
    assert errors[2040] > 5 * errors[2000]
    assert all(errors[when] <= bound for when, bound in most.items())


def test_adaptive_follows_a_drift_and_policies_need_not_be_in_step():
    assert recovery.median_errors("drift", "adaptive", 10_000, range(8)).late <= 0.05
    assert recovery.error_when_unsynchronised(200, 0.1, [0]) <= 0.015


def test_orthogonal_does_not_take_a_drift_for_its_gradient():
    assert recovery.median_errors("drift", "orthogonal", 4000, range(4)).late <= 0.12


@pytest.mark.parametrize(("learner", "most"), [("adaptive", 0.015), ("orthogonal", 1e-3)])
def test_ours_cope_with_uneven_curvature(learner, most):
    assert medians(games.uneven_curvature_game, learner, 10_000, seeds=3)[10_000] <= most


def test_adaptive_settles_in_the_bilinear_game():
    assert medians("bilinear", "adaptive", 5000, seeds=3, measure="nash_gap")[5000] <= 0.02


def test_responsive_answers_to_prices_that_it_never_saw():
    answering, ignoring = (
        medians("announced", name, 3000, seeds=2)[3000] for name in ("responsive", "adaptive")
    )
    assert answering <= 0.05 < 0.15 < ignoring


def test_two_point_is_as_strong_as_its_authors_rule_is_known_to_be():
    assert medians("paper", "two-point", 1000)[1000] <= 0.013


def scaled(game, scale):
    """Return a limited game with its costs in another unit."""
    inner = game.game
    costs, gradient = (lambda x, f=f: scale * f(x) for f in (inner.price, inner.game_map))
    return nash_env.with_limits(
        nash_env.CustomGame(costs, inner.action_sets, gradient), **game.limits.describe()
    )


@pytest.mark.parametrize(
    ("name", "scale"), [("river-basin", 1e-4), ("cournot", 1e4), ("limited-fleet", None)]
)
def test_adaptive_keeps_a_shared_limit_from_bills_and_tolls_alone(name, scale):
    game = nash_env.make_game(name)
    game = nash_env.with_limits(game, capacity=100) if name == "cournot" else game
    last = nash_bench.compare(scaled(game, scale) if scale else game, "adaptive", 6000, 1).iloc[-1]
    assert last["relative_error"] <= 0.02
    assert last["overload"] <= 0.01
    assert last["played_overload"] <= 0.02
