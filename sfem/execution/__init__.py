"""Running a model for a method: batches, workers, the store, and outside programs."""
