"""Launch arguments, without launch itself."""

import pytest

from bpda_bringup.ros import arguments
from bpda_mapping.ros.options import MAPPING
from bpda_perception.ros.options import PERCEPTION


def test_an_argument_reaches_its_node_with_its_value():
    given = {"max_delay": "30.0", "sensor.up": "[0, -1, 0]", "noise.heading": "", "max_skew": "0.5", "rate": "3"}
    options, settings = MAPPING.validated(arguments.parameters(MAPPING, given))
    assert (options.max_delay, settings.sensor.up, settings.noise.heading) == (30.0, (0, -1, 0), 0.01)
    assert arguments.parameters(PERCEPTION, given) == {"max_skew": "0.5"}


def test_a_bad_value_and_an_unknown_name_are_refused_by_name():
    with pytest.raises(RuntimeError, match=r"noise\.heading is 'small'"):
        arguments.parameters(MAPPING, {"noise.heading": "small"})
    with pytest.raises(RuntimeError, match=r"max_dealy is not an argument .* did you mean max_delay\?"):
        arguments.refuse_unknown(["launch-prefix", "preset", "max_dealy"], arguments.described(MAPPING))
