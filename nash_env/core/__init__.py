"""Playing a round and scoring it. Every environment, comparison and search stands on this."""
