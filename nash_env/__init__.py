"""Action sets, games, their equilibria, and environments in which to play the games."""

from nash_env.catalogue import GAMES, make_game
from nash_env.core.overloads import OverloadWarning
from nash_env.dynamic import DynamicGame
from nash_env.envs.aec import GameAECEnv
from nash_env.envs.monitoring import evaluate, monitor
from nash_env.envs.parallel import GameEnv
from nash_env.envs.registration import register_all
from nash_env.envs.seat import SeatEnv
from nash_env.envs.vector import GameVectorEnv, SeatVectorEnv
from nash_env.equilibrium.assumptions import Assumptions, Finding, check
from nash_env.equilibrium.gap import best_response, nash_gap
from nash_env.equilibrium.sampling import CounterExample
from nash_env.equilibrium.social import SocialOptimum, price_of_anarchy, social_optimum
from nash_env.equilibrium.solving import Solution, solve
from nash_env.errors import (
    InputError,
    MissingExtraError,
    NashEnvError,
    OrderError,
    OutsideSetError,
    SolveError,
)
from nash_env.game_files import load_game, save_game
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame, paper_game
from nash_env.games.custom import CustomGame
from nash_env.games.posted.limited import LimitedGame
from nash_env.games.posted.posting import with_limits, with_prices
from nash_env.games.posted.season import Season
from nash_env.nights import Nights, with_stays
from nash_env.sets import ActionSet, Ball, Box, ChargingSet, Polytope, Simplex

__version__ = "0.4.0"

# These are the names by which PettingZoo's users expect to build an environment.
parallel_env = GameEnv
env = GameAECEnv
vector_env = GameVectorEnv

register_all()

__all__ = [
    "GAMES",
    "ActionSet",
    "Assumptions",
    "Ball",
    "Box",
    "ChargingGame",
    "ChargingSet",
    "CounterExample",
    "CustomGame",
    "DynamicGame",
    "Finding",
    "Game",
    "InputError",
    "LimitedGame",
    "MissingExtraError",
    "NashEnvError",
    "Nights",
    "OrderError",
    "OutsideSetError",
    "OverloadWarning",
    "Polytope",
    "Season",
    "SeatEnv",
    "SeatVectorEnv",
    "Simplex",
    "SocialOptimum",
    "Solution",
    "SolveError",
    "best_response",
    "check",
    "env",
    "evaluate",
    "load_game",
    "make_game",
    "monitor",
    "nash_gap",
    "paper_game",
    "parallel_env",
    "price_of_anarchy",
    "save_game",
    "social_optimum",
    "solve",
    "vector_env",
    "with_limits",
    "with_prices",
    "with_stays",
]
