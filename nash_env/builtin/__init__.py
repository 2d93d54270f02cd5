"""The built-in games other than the paper's. `nash_env.catalogue` lists them by name.

The first line of each builder's docstring describes the game, because `nash-env list` prints it.
"""
