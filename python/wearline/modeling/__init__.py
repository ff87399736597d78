"""What a model states and what findings are, with no inference: the contract of every engine."""
