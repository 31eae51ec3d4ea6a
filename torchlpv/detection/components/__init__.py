"""What the search builds f from: components with Gaussian priors, and the patterns that they make."""
