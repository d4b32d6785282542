"""Real series that ship with the package. Both are public domain, by way of statsmodels."""

from importlib.resources import files

import pandas as pd


def nile() -> pd.Series:
    """Return the yearly flow of the Nile at Aswan, 1871-1970, in 10^8 cubic metres (Cobb, 1978).

    Returns:
        A Series of 100 floats, indexed by year.

    Examples:
        >>> float(dsp.datasets.nile()[1871])
        1120.0
    """
    return _read("nile.csv")["flow"].astype(float)


def us_macro() -> pd.DataFrame:
    """Return twelve quarterly US series, 1959Q1-2009Q3.

    Skipper Seabold compiled them from FRED and the Bureau of Labor Statistics. `infl` and `realint`
    rest on a change in prices, so they are NaN in the first quarter.

    Returns:
        A DataFrame with a column for each series, indexed by the first day of each quarter.

    Examples:
        >>> dsp.datasets.us_macro().shape
        (203, 12)
    """
    table = _read("us_macro.csv")
    return table.set_axis(pd.PeriodIndex(table.index, freq="Q").to_timestamp())


def _read(name: str) -> pd.DataFrame:
    with files("dspjax.datasets").joinpath(name).open() as file:
        return pd.read_csv(file, index_col=0)
