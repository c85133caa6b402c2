"""What all tables of settings share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidatorFunctionWrapHandler, field_validator


class Table(BaseModel):
    """A TOML table. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="wrap")
    @classmethod
    def _true_is_not_one(cls, given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        value = parse(given)
        listed = isinstance(given, list | tuple) and isinstance(value, list | tuple)
        for before, after in zip(given, value, strict=False) if listed else [(given, value)]:
            if isinstance(before, bool) and not isinstance(after, bool):
                raise ValueError("need a number, not true or false")
        return value
