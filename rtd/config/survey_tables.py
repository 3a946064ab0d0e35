"""The tables for measuring points and for watching a structure."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, FiniteFloat, SecretStr, model_validator

from rtd.config.tables import Position, Table
from rtd.config.values import Credential, File, read_text
from rtd.errors import UsageError

MAX_EPOCHS = 100_000  # of one point
MIN_TOKEN_LENGTH = 12  # characters: too many to guess over a network

_Limit = Annotated[FiniteFloat, Field(gt=0)]  # m


def _as_pair(value: object) -> object:
    if isinstance(value, list | tuple):
        if len(value) != 2:
            raise ValueError("must be one number, or [horizontal, vertical]")
        return value
    return value, value


class Points(Table):
    file: File | None = None
    epochs: Annotated[int, Field(ge=1, le=MAX_EPOCHS)] = 30
    token: SecretStr | None = None
    token_file: Credential | None = None
    crs: str | None = None
    base_crs: str | None = None
    geoid: File | None = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if self.token_file:
            if self.token is not None:
                raise ValueError("give the token once: in token or token_file")
            try:
                self.token = SecretStr(read_text(self.token_file).strip())
            except UsageError as error:
                raise ValueError(str(error)) from None
        pattern = rf"[!-~]{{{MIN_TOKEN_LENGTH},200}}"
        if self.token is not None and not re.fullmatch(pattern, self.token.get_secret_value()):
            raise ValueError(
                f"the token must be {MIN_TOKEN_LENGTH} to 200 ASCII letters, digits or signs, "
                "without spaces"
            )
        return self


class Displacement(Table):
    reference: Position | None = None
    limit: Annotated[tuple[_Limit, _Limit], BeforeValidator(_as_pair)] | None = None
    coordinates: bool = False
