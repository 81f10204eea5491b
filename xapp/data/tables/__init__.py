"""Reading any table, whatever its columns mean: Parquet, or text as people save it."""
