"""The options that the commands on a photodiode's traces share."""

from typing import Annotated

from typer import Option

Dark = Annotated[float | None, Option(metavar="N", help="The sensor's reading without light.")]
TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="s, ms, us or ns. Default: the heading's, else s.")
]
Column = Annotated[str | None, Option(metavar="NAME|N", help="Which of several signals is the light.")]
