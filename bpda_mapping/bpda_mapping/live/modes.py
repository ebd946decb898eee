"""What a run does with the map that it is given."""

from typing import Literal

Mode = Literal["extend", "update", "create", "localise"]
WRITE_BACK = ("update", "create")
