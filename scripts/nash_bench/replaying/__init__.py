"""A site's own history, played night by night by rules and by learners."""
