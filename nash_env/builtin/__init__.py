"""The built-in games other than the paper's. `nash_env.catalogue` lists them by name.

The second paragraph of each builder's docstring describes the game in `nash-env list`.
"""
