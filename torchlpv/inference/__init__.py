"""The Gaussian linear model behind every estimator: its posterior, its noise, and Gauss–Helmert rounds."""
