"""The built-in trainers: baselines that run their own training loop, as a user's `Trainer` does."""
