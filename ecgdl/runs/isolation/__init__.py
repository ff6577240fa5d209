"""What keeps the folds of a user's classifier apart. docs/extending.md describes it."""
