import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # some tests import ONNX Runtime before the product does

sys.path.insert(0, str(Path(__file__).with_name("test")))  # Humble's pytest has no `pythonpath` option

# colcon starts pytest in a package's folder. Test what it has installed, whose kernels are compiled already.
if Path("package.xml").exists():
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path.cwd()]

# Seeded and quick. A first call may compile a kernel, so there is no deadline.
settings.register_profile(
    "seeded", derandomize=True, database=None, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# What the README's steps for a robot do not install. `make test` installs them, so there nothing is skipped for this.
OPTIONAL = ("mcap", "onnx", "onnxruntime", "safetensors", "websockets")


@pytest.fixture(scope="session")
def words():
    """The sentence model. Tests in a network of their own need it to have been fetched, as `make test` does."""
    from bpda_core.errors import InputError
    from bpda_core.words.meaning import lexicon
    from bpda_core.words.model import model_path

    if not model_path().exists():
        pytest.skip("needs the sentence model: run `bpda model words`")
    try:
        return lexicon()
    except InputError as error:
        pytest.skip(str(error))


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    """Skip a test file that imports one of these, if it is absent."""
    report = (yield).get_result()
    missing = report.failed and re.search(r"ModuleNotFoundError: No module named '(\w+)", str(report.longrepr))
    if missing and missing[1] in OPTIONAL and find_spec(missing[1]) is None:
        report.outcome, report.longrepr = "skipped", (collector.nodeid, 0, f"needs the package {missing[1]}")
