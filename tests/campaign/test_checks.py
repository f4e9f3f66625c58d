"""The checks on lost samples can fail."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.campaign import broker_loss, run, serial_loss
from tests.campaign.lives import Life
from tests.campaign.senders import FIRST_NUMBER, SERIAL_LOAD

SENT_AT = (np.arange(1000) / 200).tolist()
LIVES = [
    Life("running", FIRST_NUMBER, FIRST_NUMBER + 20, FIRST_NUMBER + 400, 2.0),
    Life("SIGTERM", FIRST_NUMBER + 410, FIRST_NUMBER + 500, FIRST_NUMBER + 600, 3.0),
]


@pytest.mark.parametrize(
    ("counted", "gaps", "delay", "fault"),
    [
        (np.r_[20:350, 500:601], 1, 0, ""),
        (np.r_[20:200, 500:601], 1, 0.6, ""),
        (np.r_[20:200, 500:601], 1, 0.4, "the kill lost 1.000 s, or 0.600 s without"),
        (np.r_[500:601], 0, 0, "the kill lost 1.900 s"),
        (np.r_[20:99, 100:350, 500:601], 1, 9, "lines are missing in 1 places"),
        (np.r_[30:350, 500:601], 1, 9, "the first 10 lines were lost"),
        (np.r_[20:350, 500:600], 1, 9, "SIGTERM lost 1 lines"),
        (np.r_[20:350, 349, 500:601], 1, 9, "counted twice"),
        (np.r_[20:350, 500:601], 0, 9, "0 gaps were recorded for 1 interruptions"),
    ],
)
def test_serial_lines(counted, gaps, delay, fault):
    numbers, delays = FIRST_NUMBER + counted, SimpleNamespace(between=lambda *_: delay)
    faults = [
        *serial_loss.lines(LIVES, numbers, np.take(SERIAL_LOAD, numbers, mode="wrap"), gaps, []),
        *run.too_long(serial_loss.losses(LIVES, numbers, SENT_AT, delays), 0.25),
    ]
    assert [fault in each for each in faults] == [True] * bool(fault)


@pytest.mark.parametrize(
    ("messages", "gaps", "fault"),
    [([0, 2, 3], 1, ""), ([0, 2, 3], 0, "missing in 1"), ([0, 1, 1], 0, "twice"), ([1, 0], 0, "out of order")],
)
def test_messages_through_a_killed_broker(messages, gaps, fault):
    sent = np.arange(4.0 * broker_loss.SIZE)
    arrived = broker_loss.arrivals(sent, sent.reshape(4, -1)[messages].ravel())
    assert [fault in each for each in broker_loss.losses(arrived, {"gaps": gaps})] == [True] * bool(fault)
