"""The ways out of a result. Each imports its helper when it is called."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas
    import xarray


class Exportable:
    def to_xarray(self: Any) -> "xarray.Dataset":
        """Everything, with labelled axes, as `save` writes it to NetCDF."""
        from ..io._netcdf import to_dataset

        return to_dataset(self)

    def to_pandas(self: Any) -> "pandas.DataFrame":
        """The curves, with a row for each run and time. ``attrs["units"]`` is by column."""
        from .._extras import require
        from ..io._csv import columns_of, units_of_columns

        table = require("pandas", "data", "to_pandas").DataFrame(columns_of(self))
        table.attrs["units"] = units_of_columns(self, table.columns)
        return table

    def save(self: Any, path: str | os.PathLike[str]) -> None:
        """Write to ``.nc`` (everything) or ``.csv`` (the curves), for `chemostat.load`.

        An earlier file is replaced only once the new one is whole.
        """
        from ..io._results import save

        save(self, path)
