"""The site file's tables [[notify]]: who is told, and of what."""

from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from controller.schema import Duration, Table

Kind = Literal["fault", "blocked", "prompt", "run-ended", "warning", "queue-empty"]

MAX_TARGETS = 8
# No message repeats the value, which may be a URL with its password.
_KEEP_URL_OUT = (
    "a URL holds secrets, so it does not belong here. Put it in a file of its own, and name "
    'that under [[notify]], as url_file = "phone.url".'
)


class NotifyTable(Table):
    """One target. Its file is sought beside the site file, and the file's name stands for it."""

    url_file: Annotated[str, Field(min_length=1, max_length=1000)]
    kinds: list[Kind] = Field(default_factory=lambda: list(get_args(Kind)), min_length=1)
    # Someone at the site answers a prompt, ends a pause or shuts a door without being told.
    delay_s: Duration = Field(30.0, alias="delay")

    @field_validator("url_file")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("it holds control characters. Give the name of a file.")
        return name


def _as_list(value: object) -> object:
    """A single [notify] is a list of one."""
    if "://" in repr(value):
        raise ValueError(_KEEP_URL_OUT)
    return [value] if isinstance(value, dict) else value


def _distinct(tables: list[NotifyTable]) -> list[NotifyTable]:
    names = [table.url_file for table in tables]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"two targets have the url_file {twice!r}. Join their kinds in one.")
    return tables


NotifyTables = Annotated[
    list[NotifyTable],
    Field(max_length=MAX_TARGETS),
    BeforeValidator(_as_list),
    AfterValidator(_distinct),
]
