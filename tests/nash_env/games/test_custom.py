import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nash_env import GAMES, Box, CustomGame, InputError, OutsideSetError, make_game

TWO = [Box(0, 1)] * 2


@pytest.mark.parametrize("name", [*[n for n in GAMES if "nights" not in n], "mixed"])
def test_differences_that_never_leave_the_sets_match_the_given_gradient(name, mixed_game):
    game = mixed_game if name == "mixed" else make_game(name).plain

    def costs(x):
        assert game.sets.contains(game.joint(x)).all()
        return game.costs(x)

    numerical, rng = CustomGame(costs, game.action_sets), np.random.default_rng(0)
    corner = game.project(rng.normal(0, 100, game.sets.shape))
    for x in (game.sets.sample(rng), corner):
        expected = game.sets.tangent(game.gradient(x))
        assert_allclose(numerical.gradient(x), expected, atol=1e-6 * max(1, abs(expected).max()))


def test_agents_of_different_dimensions_get_their_own_vectors():
    game = CustomGame(lambda x: [x[0].size + x[1].sum(), x[1].size], [Box(0, 1), Box(0, [1, 1, 1])])
    assert game.costs([[0.5], [1, 1, 0]]).tolist() == [3, 3]
    assert game.project([[2], [2, -1, 0.5]]).tolist() == [[1, 0, 0], [1, 0, 0.5]]
    with pytest.raises(InputError, match="player_0 has 1 coordinates"):
        game.costs(np.ones((2, 3)))


def test_a_game_of_lambdas_survives_the_standard_pickle():
    weight = 3
    game = pickle.loads(pickle.dumps(CustomGame(lambda x: weight * x[:, 0], TWO)))
    assert game.costs([[1], [0.5]]).tolist() == [3, 1.5]


def test_a_function_may_write_into_its_argument_and_reuse_its_result():
    result = np.zeros(2)

    def costs(x):
        x *= 2
        result[:] = x[:, 0]
        return result

    x = np.array([[[0.1], [0.2]], [[0.3], [0.4]]])
    assert_allclose(CustomGame(costs, TWO).costs(x), 2 * x[..., 0])


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (lambda x: [0, np.nan], r"cost of player_1 is nan when player_0 plays \[0.25\]"),
        (lambda x: 1 / 0, r"raised ZeroDivisionError.*player_1 plays \[0.5\]"),
        (lambda x: [1, 2, 3], r"shape \(3,\), not one cost for each of the 2 agents.*plays"),
        (lambda x: 1.0, r"shape \(\)"),
        (lambda x: None, r"real numbers.*player_0 plays \[0.25\]"),
    ],
)
def test_a_faulty_cost_function_is_reported_with_agent_and_action(costs, message):
    with pytest.raises(InputError, match=message):
        CustomGame(costs, TWO).costs([[0.25], [0.5]])


def test_a_misshapen_gradient_names_its_agent():
    game = CustomGame(lambda x: x[:, 0], TWO, gradient=lambda x: [[1], [1, 2]])
    with pytest.raises(InputError, match="gradient of player_1 has shape"):
        game.gradient([[0], [0]])


def test_play_where_the_cost_is_undefined_is_refused():
    with pytest.raises(OutsideSetError, match=r"player_4 played \[0.5\]"):
        make_game("cournot").costs([[10]] * 4 + [[0.5]])
    with pytest.raises(OutsideSetError, match=r"player_1 played \[-1"):
        CustomGame(lambda x: np.sqrt(x[:, 0]), TWO).costs([[1], [-1]])


def test_an_unusable_set_names_its_agent():
    with pytest.raises(InputError, match=r"player_1 is unusable. The Box is empty"):
        CustomGame(lambda x: x, (Box(0, high) for high in (1, -1)))
    with pytest.raises(InputError, match=r"player_1 is unusable. It is \(0, 1\)"):
        CustomGame(lambda x: x, [Box(0, 1), (0, 1)])


@pytest.mark.parametrize("costs", [lambda x: x[..., 0] * x.sum(), lambda x: x[:, 0]])
def test_a_false_claim_to_be_vectorized_is_caught(costs):
    with pytest.raises(InputError, match=r"declared vectorized|returned shape"):
        CustomGame(costs, [Box(0, 1)] * 2, vectorized=True)
