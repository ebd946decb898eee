"""`python3 -m bpda_core.doctor`, for a machine that has perception alone."""

import sys

from bpda_core.doctor.examination import examine_machine
from bpda_core.doctor.findings import show

sys.exit(show(examine_machine()))
