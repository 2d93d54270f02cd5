import json

import pytest
from numpy.testing import assert_array_equal

from nash_env import ChargingGame, InputError, load_game, make_game, save_game

GOOD = {"format": 1, "kind": "charging", "Q": 1, "C": 1, "c": [0, 1], "upper": 6, "energy": [2, 4]}


@pytest.mark.parametrize("name", ["paper-10", "asymmetric", "fleet"])
def test_a_saved_game_loads_exactly(reference, tmp_path, name):
    game = make_game(name) if name == "fleet" else reference(name)[0]
    save_game(game, tmp_path / "night.game.json")
    loaded = load_game(tmp_path / "night.game.json")
    assert loaded.name == "night"
    for field in ("Q", "C", "c", "upper", "energy", "start", "period_hours"):
        assert_array_equal(getattr(loaded, field), getattr(game, field), strict=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_file_resaved_by_an_editor_gives_the_same_game(tmp_path, encoding):
    text = json.dumps(GOOD, indent=2).replace("\n", "\r\n")
    (tmp_path / "g.json").write_bytes(text.encode(encoding))
    assert load_game(tmp_path / "g.json").costs([[1, 1], [2, 2]]).tolist() == [10, 24]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a game file"),
        ("a,b\n1,2", "nash-env fleet"),
        ("[1]", '"format"'),
        ("[" * 100_000, "not a game file"),
        (json.dumps(GOOD)[:-1] + ', "Q": 2}', "'Q' is given twice"),
        (json.dumps(GOOD | {"format": 5}), "format 5, newer.*Upgrade"),
        (json.dumps(GOOD | {"format": "1"}), '"format"'),
        (json.dumps(GOOD | {"kind": "cournot"}), '"kind" must be "charging"'),
        (json.dumps(GOOD | {"periodhours": 1}), "Did you mean 'period_hours'"),
        (json.dumps({k: v for k, v in GOOD.items() if k != "upper"}), "'upper' is missing"),
        (json.dumps(GOOD | {"energy": [2, "4"]}), "energy must be real numbers"),
        (json.dumps(GOOD | {"energy": [2, None]}), "energy must be real numbers"),
        (json.dumps(GOOD | {"c": [[0, True], [1, 1]]}), "c must be real numbers"),
        (json.dumps(GOOD | {"energy": [2, 40]}), "ev_1"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=message) as refused:
        load_game(tmp_path / "bad.json")
    assert "bad.json" in str(refused.value)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="the limit is 1 GiB"):
        load_game(tmp_path / "huge.json")


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError, match="taken"):
        save_game(ChargingGame(1, 1, [0, 1], 6, [2]), tmp_path / "taken")
    with pytest.raises(InputError, match="Only a ChargingGame"):
        save_game(make_game("bilinear"), tmp_path / "g.json")
    assert [entry.name for entry in tmp_path.iterdir()] == ["taken"]
