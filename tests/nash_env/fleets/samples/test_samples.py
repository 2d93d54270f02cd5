"""The sample files that ship with the package, and the game that is built from them."""

from importlib import resources

import numpy as np
import pytest

from nash_env import load_game
from nash_env.fleets import build_fleet, write_sample


@pytest.fixture
def sample(tmp_path):
    return write_sample(tmp_path / "sample")


def test_the_shipped_files_are_what_the_generator_writes(sample):
    for path in sample:
        assert "generated" in path.name
        shipped = resources.files("nash_env.fleets.samples") / path.name
        assert shipped.read_text() == path.read_text()


def test_the_shipped_game_is_what_the_defaults_build(sample):
    game = build_fleet(*sample[:2]).game
    shipped = load_game(resources.files("nash_env.fleets.samples") / "generated-fleet.game.json")
    for name in ("Q", "C", "c", "upper", "energy", "start", "period_hours"):
        np.testing.assert_array_equal(getattr(game, name), getattr(shipped, name))
    assert game.upper.shape == (12, 24)
