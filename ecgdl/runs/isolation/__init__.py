"""What keeps the folds of a user's classifier apart. docs/own-models.md describes it."""
