"""Read users' files into charging records and series, with no special case for any publisher.

`reader` is the entry point. It uses `tables` to turn bytes into a table of text, `columns` to find
which column holds what, and `cells` to parse numbers, times and units. No module here knows about
games.
"""

from nash_env.system.packages import READING, require_packages

require_packages("Reading files", *READING)
