"""A run's questions, their answers, and all that is written or drawn from those."""
