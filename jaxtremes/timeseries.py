"""Transformed-linear time series (Mhatre and Cooley): the tail pairwise dependence function, ARMA and forecasts."""

from jaxtremes.empirical.tpdf import tpdf
from jaxtremes.structure.arma import ARMA, fit_arma
from jaxtremes.structure.forecasting import forecast, innovations

__all__ = ["ARMA", "fit_arma", "forecast", "innovations", "tpdf"]
