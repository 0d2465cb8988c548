"""Envelopes are named, and other traces that are never negative are not."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from sugabor._screening.envelopes import envelopes

from support import output, panel, run, su, survey

DATA = panel(24, snr=50)[0]
ENVELOPE = np.abs(hilbert(DATA))
NOISE = np.random.default_rng(0).standard_normal(DATA.shape)
INDEX = np.arange(DATA.shape[1])
SPIKES = np.abs(NOISE) * (INDEX % 10 == 0)

ENVELOPES = {
    "plain": ENVELOPE,
    "muted": ENVELOPE * (INDEX > 400),
    "integers": np.rint(30000 * ENVELOPE / ENVELOPE.max()),
    "tiny": 1e-20 * ENVELOPE,
    "huge": 1e20 * ENVELOPE,
    "of noise": np.abs(hilbert(NOISE)),
}
OTHERS = {
    "signed": DATA,
    "spikes on zeros": SPIKES,
    "blurred spikes": np.maximum(uniform_filter1d(SPIKES, 5) - 1e-9, 0),
    "one pulse": np.exp(-np.abs(INDEX - 500.0) / 3)[None] * (np.abs(INDEX - 500) < 20),
    "bias": DATA - DATA.min(axis=1, keepdims=True),
    "noise on a bias": NOISE - NOISE.min(axis=1, keepdims=True),
    "spikes on a bias": SPIKES + 3,
    "hum on a bias": 1 + np.sin(0.6 * INDEX)[None],
    "drift": 0.01 * (DATA - DATA.min()) / DATA.std() + INDEX / 100,
}


@pytest.mark.parametrize("kind", ENVELOPES)
def test_envelopes_are_found(kind):
    assert len(envelopes(ENVELOPES[kind].astype(np.float32))) == len(DATA)


@pytest.mark.parametrize("kind", OTHERS)
def test_other_traces_are_not(kind):
    assert not len(envelopes(OTHERS[kind].astype(np.float32)))


@pytest.mark.parametrize(
    "command",
    ["sugabor", "sugabor preset=stack", "sugabor screen=0", "suqfit key=fldr", "sugaborsc"],
)
def test_one_warning_names_the_envelope(command):
    raw = survey(ENVELOPE) if "sugaborsc" in command else su(ENVELOPE, nhs=12, fldr=1)
    message = run(command, raw).message
    assert (
        message.count("envelope") == 1 and "an envelope in 24 traces, first in trace 1" in message
    )
    assert "bias" not in message and "use preset" not in message


def test_a_stored_model_names_it_too(tmp_path):
    output(f"sugaborsc modelout={tmp_path}/m.npz", survey(DATA))
    assert (
        "an envelope in 24" in run(f"sugaborsc modelin={tmp_path}/m.npz", survey(ENVELOPE)).message
    )


def test_bias_beside_envelopes_keeps_its_own_warning():
    message = run("sugabor", su(np.vstack([DATA[:3] + DATA.std(), ENVELOPE[:2]]))).message
    assert "an envelope in 2 traces, first in trace 4" in message
    assert "bias or drift in 3 traces" in message
