"""Tuning the PPO of examples/vector_ppo.py, which has one network for all cars, for nights.

That PPO updates its network each time that all its copies of the game have played a night. Under a
fixed budget of nights, the number of copies thus decides how often it learns, so that is searched.
"""

import json
from pathlib import Path
from typing import Any

from nash_bench import compare, summarise
from nash_bench.tuning.scoring import FIRST_SEED
from nash_env.system.storage import write_atomically

#: What the tables call this learner.
NAME = "shared-ppo"
#: The numbers of copies that are tried.
COPIES = (4, 8, 16, 32, 64)
_TRAINER = "examples.vector_ppo:PPO"
_RECORD_FILE = "shared-ppo.json"


def _options_with_copies(copies: int) -> dict[str, Any]:
    """Return the options with which `compare` plays the shared PPO on `copies` copies of a game."""
    return {"learner": _TRAINER, "num_envs": copies}


def tune(game: str, nights: int, folder: Path, jobs: int | None) -> None:
    """Train the example's shared PPO on `game` with each number of game copies in `COPIES`.

    Each run has one seed, and `nights` nights over all its copies. Its final Nash gap, as a share
    of that of charging on arrival, is written to shared-ppo.json in `folder`. `jobs` is the number
    of worker processes, or None for `compare`'s default.
    """
    options = {str(copies): _options_with_copies(copies) for copies in COPIES}
    table = compare(
        game,
        list(options),
        nights,
        [FIRST_SEED],
        options=options,
        jobs=jobs,
        measure_at=[],
        measures=["gap_share"],
    )
    scores = summarise(table, "gap_share").set_index("learner")["score"]
    by_copies = {name: float(f"{scores[name]:.3g}") for name in options}
    record = {"rounds": nights, "seed": FIRST_SEED, "gap_share_by_copies": by_copies}
    write_atomically(folder / _RECORD_FILE, json.dumps(record) + "\n")


def load_best_options(folder: Path) -> dict[str, Any]:
    """Return the shared PPO's options for `compare`, with the best number of copies in `folder`.

    That is the number with the lowest gap share in the file that `tune` wrote there.
    """
    scores = json.loads((folder / _RECORD_FILE).read_bytes())["gap_share_by_copies"]
    return _options_with_copies(int(min(scores, key=scores.get)))
