"""Running a model for a method: batches, budgets and progress."""
