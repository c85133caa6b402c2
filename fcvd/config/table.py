"""What all tables of settings share."""

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    """A TOML table. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
