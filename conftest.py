import os
import sys
from pathlib import Path

from hypothesis import HealthCheck, settings

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # some tests import ONNX Runtime before the product does

sys.path.insert(0, str(Path(__file__).with_name("test")))  # Humble's pytest has no `pythonpath` option

# Seeded and quick. A first call may compile a kernel, so there is no deadline.
settings.register_profile(
    "seeded", derandomize=True, database=None, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
