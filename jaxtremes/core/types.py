"""The types of public arguments. Shapes are jaxtyping's: n rows, d columns."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, Union

from jax.typing import ArrayLike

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
