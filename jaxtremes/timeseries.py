"""Transformed-linear time series (Mhatre and Cooley): the tail pairwise dependence function, ARMA and forecasts."""

from jaxtremes.empirical.tpdf import tpdf
from jaxtremes.structure.series.arma import ARMA, fit_arma
from jaxtremes.structure.series.forecasting import forecast, innovations

__all__ = ["ARMA", "fit_arma", "forecast", "innovations", "tpdf"]
