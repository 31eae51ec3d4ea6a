"""Free runs of a model: the integrator, its inputs, its starting state and its gradients."""
