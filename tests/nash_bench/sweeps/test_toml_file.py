"""A sweep file describes a comparison, or is refused with the cause."""

import pytest

import nash_env
from nash_bench import compare, load_sweep
from nash_env import InputError


def test_a_sweep_file_sets_games_sizes_and_options(tmp_path):
    nash_env.save_game(nash_env.paper_game(2), tmp_path / "two.game.json")
    (tmp_path / "s.toml").write_text(
        'games = ["paper", "two.game.json"]\nagents = [3, 4]\nlearners = ["flat", "still"]\n'
        'rounds = 2\nseeds = [7]\n[options.still]\nlearner = "flat"\nstart = "uniform"\n',
        encoding="utf-8-sig",
    )
    table = compare(**load_sweep(tmp_path / "s.toml")).query("round == 2")
    cases = [["paper", 3], ["paper", 4], ["two", 2]]
    assert table[["game", "agents"]].drop_duplicates().to_numpy().tolist() == cases
    assert table["nash_gap"].nunique() == 6


def test_the_sweep_file_of_format_1_opens(root):
    table = compare(**load_sweep(root / "tests/samples/sweep-1.toml"))
    assert set(table["learner"]) == {"adaptive", "wide"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("round = 5", "Did you mean 'rounds'"), ("format = 2", "newer"), ("rounds = ", "not TOML")],
)
def test_a_bad_sweep_file_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_sweep(tmp_path / "s.toml")
