"""The compiled random numbers, against NumPy's."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_agents.streams import Streams
from nash_env.numerics.generators import make_generator


def test_the_compiled_gaussians_are_numpys_own():
    rosters = [nash_env.paper_game(50).action_sets] * 2
    streams = Streams([make_generator(0), make_generator(1)], rosters)
    assert_array_equal(streams.normal()[1], make_generator(1).standard_normal((50, 4)))
    signs = np.array([streams.signs() for _ in range(400)]).reshape(800, 200)
    assert_allclose(signs.T @ signs / 800, np.eye(200), atol=0.2)
