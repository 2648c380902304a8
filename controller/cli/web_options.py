"""The options of the commands that serve the page."""

from pathlib import Path
from typing import Annotated

import typer

TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the page's token [$EMCSITE_TOKEN].")
]
TlsCert = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Serve the page over TLS with this certificate.")
]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="The key for --tls-cert.")]
AllowHost = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="A further name that leads to the page.")
]
