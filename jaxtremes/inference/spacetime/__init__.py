"""Fitting ``SpaceTimeGamma``, and the questions that only it answers."""
