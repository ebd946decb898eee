"""`python3 -m bpda_perception`: the commands for a machine that has perception alone, such as a Xavier."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import get_args

from bpda_core.errors import InputError
from bpda_core.settings import Layout, Perception, Precision
from bpda_perception.detector.zoo import DEFAULT, MODELS, obtain
from bpda_perception.extra import perception_extra


def main() -> None:
    parser = argparse.ArgumentParser("python3 -m bpda_perception")
    commands = parser.add_subparsers(dest="command", required=True)
    model = commands.add_parser("model", help="Download a detector, and print its path.")
    model.add_argument("name", nargs="?", default=DEFAULT, help=f"{' or '.join(MODELS)}. Default: {DEFAULT}.")
    check = commands.add_parser("compare", help="Check TensorRT against ONNX Runtime on this device.")
    check.add_argument("images", nargs="+", type=Path, metavar="IMAGE", help="Pictures with objects in them.")
    check.add_argument("--model", default="", metavar="FILE|NAME", help="Default: the one obtained.")
    check.add_argument("--layout", default="auto", choices=get_args(Layout), help="How the model is read.")
    check.add_argument("--precision", default="auto", choices=get_args(Precision), help="Of the TensorRT engine.")
    given = parser.parse_args()
    try:
        if given.command == "model":
            print(obtain(given.name, lambda line: print(line, file=sys.stderr)))
            return
        with perception_extra():
            from bpda_perception.detector.compare import compare
        settings = Perception(layout=given.layout, precision=given.precision)
        sys.exit(0 if compare(given.model, given.images, print, settings) else 1)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
