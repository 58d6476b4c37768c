"""The base of every table in a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from gadus.core.errors import InputError, unknown


def _source(given: Any) -> Any:
    if isinstance(given, str | Path):
        return Path(given)
    if hasattr(given, "columns"):
        return given
    raise InputError(f"expected the name of a file; got {given!r}.")


def _text(given: str) -> str:
    if any(character < " " and character not in "\n\t" for character in given):
        raise InputError(f"{given!r} holds a control character.")
    return given


DataFile = Annotated[Any, BeforeValidator(_source)]
"""A file, relative to the study file. In Python, a DataFrame too."""
Text = Annotated[str, AfterValidator(_text)]
"""Text without control characters, which some result files cannot store."""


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
