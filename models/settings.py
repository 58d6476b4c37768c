"""The base of every table in a study file."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from gadus.models.errors import unknown


class Settings(BaseModel):
    """A frozen table of keys, in which an unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def valid_keys(cls, given: Mapping[str, Any]) -> list[str]:
        """The keys that this table takes. Tables whose keys depend on a `form` extend it."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            valid = cls.valid_keys(given)
            for key in given:
                if key not in valid:
                    raise unknown("key", str(key), valid)
        return given
