"""Files that hold a typed table: Parquet, Feather and R's data files."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.data.limits import TooLargeError, check_shape, check_unpacked_bytes
from pymc_lca.data.notices import listing, warn
from pymc_lca.data.reading.labelled import labelled_table, with_integers


def read_arrow(content: bytes, kind: str) -> pd.DataFrame:
    """A Parquet or Feather file. An index that pandas saved in it becomes columns."""
    try:
        import pyarrow
        import pyarrow.feather
        import pyarrow.parquet
    except ImportError:
        raise ImportError(
            f"Reading a {kind.title()} file needs pyarrow: pip install 'pymc-lca[arrow]'."
        ) from None
    try:
        buffer = pyarrow.py_buffer(content)
        if kind == "parquet":
            file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(buffer))
            about = file.metadata
            check_shape(about.num_rows, about.num_columns)
            sizes = (about.row_group(at).total_byte_size for at in range(about.num_row_groups))
            check_unpacked_bytes(sum(sizes), len(content))
            table = file.read()
        else:
            if content.startswith(b"ARROW1"):  # the first version has no compression
                import pyarrow.dataset

                part = pyarrow.dataset.IpcFileFormat().make_fragment(buffer)
                check_shape(part.count_rows(), len(part.physical_schema))
            table = pyarrow.feather.read_table(pyarrow.BufferReader(buffer))
        frame = table.to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"it is a truncated or damaged {kind.title()} file ({error}).") from error
    has_labels = frame.index.names != [None] or frame.index.dtype.kind not in "iu"
    return frame.reset_index(drop=not has_labels, allow_duplicates=True)


def read_r(
    content: bytes, kind: str, name: str | int | None, encoding: str | None, *, value_labels: bool
) -> pd.DataFrame:
    """The data frame in an RDS or RData file; ``name`` chooses among several. Nothing is run."""
    import rdata

    labelled: dict[int, tuple[Any, Mapping[str, Any]]] = {}

    def remember(values: Any, attributes: Mapping[str, Any]) -> Any:
        labelled[id(values)] = values, attributes
        return values

    def frame(columns: Any, attributes: Mapping[str, Any]) -> _RFrame:
        columns = columns if isinstance(columns, dict) else dict(enumerate(columns))
        about = {str(key): labelled.get(id(own), (own, {}))[1] for key, own in columns.items()}
        return _RFrame(columns, about, attributes["row.names"])

    classes: dict[Any, Any] = {"data.frame": frame, "factor": _factor, "ordered": _factor}
    classes |= dict.fromkeys(("haven_labelled", "labelled", "Date", "POSIXct"), remember)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes, such as a tibble's, that change no value
            parsed = rdata.parser.parse_data(content, extension=".rds" if kind == "rds" else ".rda")
            found = rdata.conversion.convert(
                parsed,
                classes,
                default_encoding=encoding or (None if parsed.extra.encoding else "utf-8"),
                force_default_encoding=bool(encoding),
            )
    except (TooLargeError, MemoryError):
        raise
    except Exception as error:  # the parser asserts, and raises what NumPy does
        raise ValueError(f"it is a truncated or damaged file of R ({error!r}).") from error
    return _choose_frame(found, name).table(value_labels=value_labels)


class _RFrame:
    def __init__(
        self, columns: Mapping[str, Any], about: dict[str, Mapping[str, Any]], row_names: Any
    ) -> None:
        self.columns, self.about, self.row_names = columns, about, row_names

    def table(self, *, value_labels: bool) -> pd.DataFrame:
        columns = {
            str(name): own.values if hasattr(own, "dims") else own  # a vector with names
            for name, own in self.columns.items()
        }
        check_shape(max(map(len, columns.values()), default=0), len(columns))
        is_vector = np.ndarray | pd.Categorical
        nested = [n for n, own in columns.items() if not isinstance(own, is_vector) or own.ndim > 1]
        if nested:
            warn(f"The columns {listing(nested)} hold lists or tables, and were left out.")
        plain = {n: _r_column(own, self.about[n]) for n, own in columns.items() if n not in nested}
        if np.asarray(self.row_names).dtype.kind in "UO":
            plain = {"column_1": _r_column(self.row_names, {}), **plain}
        table = labelled_table(
            pd.DataFrame(plain),
            {name: _value_labels(about) for name, about in self.about.items()},
            {name: _missing_ranges(about) for name, about in self.about.items()},
            {
                name: str(about["label"][0])
                for name, about in self.about.items()
                if "label" in about
            },
            value_labels=value_labels,
        )
        return with_integers(table)


def _choose_frame(found: Any, name: str | int | None) -> _RFrame:
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, _RFrame)}
    if not frames:
        raise ValueError("it holds no data frame. In R, save as.data.frame(x).")
    if name is None and len(frames) == 1:
        name = 0
    if isinstance(name, int) and 0 <= name < len(frames):
        return list(frames.values())[name]
    if name not in frames:
        raise ValueError(f"it holds the data frames {listing(frames, 20)}. Choose one with sheet=.")
    return frames[str(name)]


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = [None if level is None else _r_text(level) for level in attributes["levels"]]
    values = np.array([None, *levels], dtype=object)[np.ma.filled(codes, 0)]
    categories = [level for level in dict.fromkeys(levels) if level is not None]
    return pd.Categorical(values, categories, ordered="ordered" in attributes["class"])


def _r_text(text: Any) -> str:
    if isinstance(text, bytes):
        raise ValueError(f"the text {text!r} needs encoding=")
    return str(text)


def _r_column(values: Any, about: Mapping[str, Any]) -> Any:
    if isinstance(values, pd.Categorical):
        return values
    if values.dtype.kind in "OUS":
        return pd.Series([np.nan if text is None else _r_text(text) for text in values])
    if values.dtype.kind == "c":
        return values
    if values.dtype.kind == "b":
        gaps = np.ma.getmaskarray(values)
        truths = np.ma.getdata(values)
        return pd.arrays.BooleanArray(truths, gaps) if gaps.any() else truths
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN, and adding 0 makes it quiet
        numbers = np.ma.filled(values.astype(np.float64), np.nan) + 0.0
    for kind, unit in ("Date", "D"), ("POSIXct", "s"):
        if kind in about.get("class", ()):
            return pd.to_datetime(numbers, unit=unit, errors="coerce")
    return numbers


def _value_labels(about: Mapping[str, Any]) -> dict[Any, str]:
    """Of a column that haven read from SPSS or Stata: a named vector of its codes."""
    codes: Any = about.get("labels")
    if not getattr(codes, "dims", ()):
        return {}
    pairs = zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True)
    return {code: label for code, label in pairs if not pd.isna(code)}


def _missing_ranges(about: Mapping[str, Any]) -> list[dict[str, Any]]:
    spans = [(code, code) for code in about.get("na_values", ())]
    spans += [about["na_range"]] if "na_range" in about else []
    return [{"lo": low, "hi": high} for low, high in spans]
