"""Special functions, quadrature, Gaussian probabilities, constraints and optimisers."""
