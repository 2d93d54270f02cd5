"""Registering every built-in game under an id in PettingZoo's and Gymnasium's own registries."""

import gymnasium
import pettingzoo

from nash_env.catalogue import GAMES

#: For each built-in game, the stem of its ids: nash_env/{stem}-v0 and nash_env/{stem}Seat-v0.
STEMS = {name: name.title().replace("-", "") for name in GAMES} | {"paper": "Charging"}


def register_all() -> None:
    """Add each built-in game to Gymnasium's registry, and to PettingZoo's if it has one.

    Gymnasium gets one agent's seat, as "nash_env/{Name}Seat-v0". PettingZoo gets the parallel and
    the turn-based environment, both as "nash_env/{Name}-v0".
    """
    for game, stem in STEMS.items():
        gymnasium.register(
            f"nash_env/{stem}Seat-v0",
            entry_point="nash_env:SeatEnv",
            vector_entry_point="nash_env:SeatVectorEnv",
            kwargs={"game": game},
            order_enforce=False,  # the environment raises its own error for a step before reset
        )
        if hasattr(pettingzoo, "register"):  # there is no registry before PettingZoo 1.27
            for kind, entry_point in (("parallel", "parallel_env"), ("aec", "env")):
                pettingzoo.register(
                    kind, f"nash_env/{stem}-v0", f"nash_env:{entry_point}", kwargs={"game": game}
                )
