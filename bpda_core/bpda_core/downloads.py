"""Fetching models, and keeping them."""

from __future__ import annotations

import hashlib
import os
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bpda"


def silence_telemetry() -> None:
    """These libraries report their use to their makers by default. Each reads its switch once, when it is loaded."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_XET_TELEMETRY_ENABLED", "0")


def from_hub(repository: str, revision: str, name: str, digest: str) -> bytes:
    """A public file from Hugging Face, as it was at the commit `revision`. Any failure is an OSError."""
    silence_telemetry()
    from huggingface_hub import hf_hub_download

    try:
        with _without_netrc():
            path = Path(hf_hub_download(repository, name, revision=revision, token=False))
    except Exception as error:  # they differ between its versions, and those of its HTTP client
        raise OSError(" ".join(str(error).split())[:300]) from None
    return verified(path.read_bytes(), digest, str(path))


@contextmanager
def _without_netrc() -> Iterator[None]:
    """The hub's HTTP client would send a login from that file, whatever the hub is told about tokens."""
    before = os.environ.get("NETRC")
    os.environ["NETRC"] = os.devnull
    try:
        yield
    finally:
        del os.environ["NETRC"]
        if before is not None:
            os.environ["NETRC"] = before


def verified(data: bytes, digest: str, source: str) -> bytes:
    if hashlib.sha256(data).hexdigest() != digest:
        raise OSError(f"{source} gave {len(data)} bytes with the wrong checksum")
    return data


def put_whole(path: Path, data: bytes) -> None:
    """The file appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as aside:
        (Path(aside) / path.name).write_bytes(data)
        (Path(aside) / path.name).replace(path)
