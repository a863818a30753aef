"""Measured series, read from tables that were saved as text.

`reading` runs the steps: decode (`textfiles`), split (`splitting`), find the header (`headers`), pick the
column (`tables`), read numbers (`columns`), fill gaps (`shaping`) and judge (`plausibility`, `mixtures`).
"""

from wnv_env.series.reading import MAX_SERIES_BYTES, read_series
from wnv_env.series.shaping import GapWarning, SeriesWarning

__all__ = ["MAX_SERIES_BYTES", "GapWarning", "SeriesWarning", "read_series"]
