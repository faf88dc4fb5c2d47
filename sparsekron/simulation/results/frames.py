"""Arrays as pandas tables."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ...base import Array, require_memory


def labelled_frame(
    axis: str,
    rows: Array,
    arrays: Mapping[str, Array],
    labels: Mapping[str, Sequence[Hashable]],
) -> Any:
    """Join arrays of (rows, columns), or with scenarios ahead, under (quantity, label)."""
    import pandas as pd

    size = float(sum(array.nbytes for array in arrays.values()))
    require_memory(size, "The table", "Record less with every=, ports= or record=.")
    values = np.concatenate(list(arrays.values()), axis=-1)
    index = pd.Index(rows, name=axis)
    if values.ndim == 3:
        index = pd.MultiIndex.from_product([range(len(values)), rows], names=["scenario", axis])
    # Levels are given in order, since labels of mixed types cannot be sorted.
    flat = [label for name in arrays for label in labels[name]]
    code = {label: at for at, label in enumerate(dict.fromkeys(flat))}
    columns = pd.MultiIndex(
        levels=[list(arrays), pd.Index(list(code), tupleize_cols=False)],
        codes=[
            np.repeat(np.arange(len(arrays)), [len(labels[name]) for name in arrays]),
            [code[label] for label in flat],
        ],
        names=["quantity", "label"],
    )
    return pd.DataFrame(values.reshape(len(index), len(flat)), index, columns, copy=False)
