"""The site file's table [storage]."""

from typing import Annotated

from pydantic import Field

from controller.schema import Table


class StorageTable(Table):
    quota_mb: Annotated[float, Field(gt=0, le=1e9)] = 4000.0
    # With less than this free, there might be no room for a result.
    reserve_mb: Annotated[float, Field(ge=0, le=1e12)] = 20.0
