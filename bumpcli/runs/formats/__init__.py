"""What a run's weights and checkpoint hold, in each version of the format."""
