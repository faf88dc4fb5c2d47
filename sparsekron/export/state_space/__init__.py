"""A model as equations, as a state space, and as pole terms: what the model writers start from."""
