"""Reading a Parquet file, once its size is known to be within the limits."""

import io

import pandas as pd
import pyarrow
import pyarrow.parquet

from dspjax.data.files.header import unique_names
from dspjax.data.files.sizes import check_cells, check_parquet

_SAMPLE = 100  # rows


def read_parquet(content: bytes) -> pd.DataFrame:
    """Return the table, indexed by row number from 1. Its text is stripped, and "" for a null."""
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        _check_size(file)
        table = file.read().to_pandas(date_as_object=False)
    except MemoryError:  # Arrow's is an ArrowException too.
        raise
    except pyarrow.ArrowNotImplementedError as error:
        raise ValueError(
            f"The Parquet file uses a type or a feature that pyarrow cannot read ({error}). Cast "
            "any 128-bit integers to 64 bits and save it again, or save it as CSV."
        ) from None
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"The Parquet file is damaged ({error}). Save it again.") from None
    if any(table.index.names) or table.index.dtype.kind != "i":
        table = table.reset_index(allow_duplicates=True)
    table = table.set_axis(unique_names([str(name) for name in table.columns]), axis=1)
    for name, column in table.items():
        if pd.api.types.infer_dtype(column) == "string":
            table[name] = column.fillna("").str.strip()
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def _check_size(file: pyarrow.parquet.ParquetFile) -> None:
    facts, types = file.metadata, pyarrow.types
    rows, columns = facts.num_rows, facts.num_columns
    texts = sum(types.is_string(t) or types.is_large_string(t) for t in file.schema_arrow.types)
    check_cells(rows, columns, texts)
    stated = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
    check_parquet(max(stated, 8 * rows * columns))
    # The stated size counts a repeated text only once, so the first rows are measured too.
    if rows > _SAMPLE:
        first = next(file.iter_batches(_SAMPLE))
        size = sum(each.nbytes for each in first.columns if not types.is_dictionary(each.type))
        check_parquet(size * rows // len(first))
