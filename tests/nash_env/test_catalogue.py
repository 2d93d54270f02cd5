"""Games are made by name."""

import pytest

from nash_env import GAMES, InputError, make_game
from nash_env.catalogue import accepts_parameter


def test_a_game_is_found_by_name_or_refused_with_the_nearest():
    assert make_game("nash_env:paper_game", n_agents=3).n_agents == 3
    with pytest.raises(InputError, match="Did you mean 'cournot'"):
        make_game("cornot")
    with pytest.raises(InputError, match="has 5 agents and cannot have 3"):
        make_game("cournot", n_agents=3)
    with pytest.raises(InputError, match="Cannot load nowhere:game"):
        make_game("nowhere:game")
    with pytest.raises(InputError, match="must return a game"):
        make_game(lambda: 3)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("nowhere:game", "Expected module:name"),
        ("nowhere.inner:game", "Expected module:name"),
        ("json.nowhere:game", "Expected module:name"),
        ("json:nothing", "Expected module:name"),
        ("needs_another:game", "needs_another was found, but it imports needs, which was not."),
    ],
)
def test_a_module_that_cannot_load_gets_advice_on_its_cause(name, advice, tmp_path, monkeypatch):
    (tmp_path / "needs_another.py").write_text("import needs")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=advice):
        make_game(name)


@pytest.mark.parametrize(
    "name", [name for name in GAMES if accepts_parameter(GAMES[name], "n_agents")]
)
def test_so_is_every_built_in_game_that_comes_in_any_size(name):
    with pytest.raises(InputError, match=r"agents needs about [\d,.]+ GB"):
        make_game(name, 10**12)
