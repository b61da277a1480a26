"""The types of public arguments and results. Shapes are jaxtyping's: n rows, d columns."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, Union

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Real, Shaped

if TYPE_CHECKING:
    import pandas as pd

# Numbers of any shape, as an array or in lists.
Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]
# A series (n,) or a table (n, d). NaN is missing.
Data: TypeAlias = Union[Numbers, "pd.Series", "pd.DataFrame"]
# One number for all columns, one for each, or one by name.
PerColumn: TypeAlias = Union[Numbers, Mapping[Hashable, float], "pd.Series"]
# Rows per block, or a label for each row.
Blocks: TypeAlias = Union[int, ArrayLike, Sequence[Hashable], "pd.Series", "pd.Index"]
# "all", "any", or the least number of columns that exceed.
EventKind: TypeAlias = Literal["all", "any"] | int
Names: TypeAlias = tuple[Hashable, ...] | None

# One series.
SeriesLike: TypeAlias = Union[Real[ArrayLike, " n"], Sequence[float], "pd.Series", "pd.DataFrame"]
# A table of two or more columns.
TableLike: TypeAlias = Union[Real[ArrayLike, "n d"], Sequence[Numbers], "pd.DataFrame"]
# A matrix with an entry for each pair of columns.
MatrixLike: TypeAlias = Union[Real[ArrayLike, "d d"], Sequence[Numbers], "pd.DataFrame"]
# One point (d,), or any array of them.
Points: TypeAlias = Union[Real[ArrayLike, "*batch d"], Sequence[Numbers], "pd.Series", "pd.DataFrame"]
# Each column's place in p dimensions.
Sites: TypeAlias = Union[Real[ArrayLike, "d p"], Sequence[Numbers], "pd.DataFrame"]
# A label for each row.
Labels: TypeAlias = Union[Shaped[ArrayLike, " n"], Sequence[Hashable], "pd.Series", "pd.Index"]
# Several whole numbers.
Integers: TypeAlias = Sequence[int] | np.ndarray | Array
# How columns reach a standard scale: by ranks, or with a GPD tail. None takes them as they are.
Standardizing: TypeAlias = Literal["ranks", "gpd"] | None
# The same for a heavy-tailed scale, which Hill's power can reach too.
HeavyStandardizing: TypeAlias = Literal["ranks", "gpd", "hill"] | None
# The angular measure's total mass. None is that of unit scales.
Mass: TypeAlias = float | Literal["estimated"] | None

# Results are pandas objects where the data were, and arrays otherwise.
ByRow: TypeAlias = Union[Float[Array, " n"], "pd.Series"]
ByColumn: TypeAlias = Union[Float[Array, " d"], Float[Array, ""], "pd.Series"]
ByPair: TypeAlias = Union[Float[Array, "d d"], "pd.DataFrame"]
# Rows in the form of the data: a series for a series, and a table for a table.
ByCell: TypeAlias = Union[Float[Array, " rows *d"], "pd.Series", "pd.DataFrame"]

# In NumPy while the values are known, and in JAX when they are traced.
AnyArray: TypeAlias = np.ndarray | Array
