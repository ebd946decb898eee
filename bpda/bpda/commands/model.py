"""`bpda model`."""

import sys
from functools import partial
from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda_core.errors import InputError
from bpda_core.words import model as words
from bpda_core.words.meaning import lexicon
from bpda_perception.detector.zoo import DEFAULT, MODELS, obtain

HELP = f"A detector, {' or '.join(MODELS)}; or {words.NAME}, the sentence model for `bpda query --text`."


def command(name: Annotated[str, typer.Argument(metavar="[NAME]", help=HELP)] = DEFAULT) -> None:
    """Download a model, and print its path."""
    tell = partial(say, stream=sys.stderr)
    if name == words.NAME:
        lexicon(tell)
    elif name not in MODELS:
        raise InputError(f"no model is named {name!r}; there are {', '.join(MODELS)} and {words.NAME}")
    say(str(words.model_path() if name == words.NAME else obtain(name, tell)))
