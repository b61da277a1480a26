"""Special functions, quadrature, Gaussian probabilities, derivatives and optimisers."""
