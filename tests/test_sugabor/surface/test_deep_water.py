"""The design gate begins at the sea floor in every filter."""

import pytest

from sugabor._synthetic.score import match

from support import DT, output, samples


@pytest.mark.parametrize("command", ["sugabor", "sugaborsc"])
def test_a_line_under_two_seconds_of_water_ties(command, tmp_path):
    truth = tmp_path / "truth.su"
    raw = output(f"suqsyn kind=marine nshot=4 ntr=24 nt=2001 twater=2 q=90 snr=30 truth={truth}")
    result = samples(output(f"{command} preset=marine", raw), ">")
    found = match(result[:, 950:], samples(truth.read_bytes(), ">")[:, 950:], DT)
    assert found > 0.7
