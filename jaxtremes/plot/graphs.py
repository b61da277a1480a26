"""A graph on its columns' coordinates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy.special import erfc

from jaxtremes.core.data import is_pandas
from jaxtremes.core.types import Sites
from jaxtremes.graphs.result import ExtremalGraph
from jaxtremes.models.graphical.edges import ends_in
from jaxtremes.models.graphical.husler_reiss_graph import HuslerReissGraph
from jaxtremes.plot.structure import _map
from jaxtremes.plot.style import BLUE, INK, plain
