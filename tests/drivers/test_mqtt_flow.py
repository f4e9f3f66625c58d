"""Learning a broker's in-flight limit, in simulated time."""

import math
import random

import pytest

from drivers.sources.mqtt.flow import InFlightLimit

SECONDS = 3600


def simulate(sent, limit, commit_interval, round_trip=0.002, write=0.02):
    """The number of commits, and each message's delay."""
    random.seed(0)
    learner, delays, acknowledged = InFlightLimit(round_trip), [], 0
    now, regular, commits, free_from, writing = 0.0, commit_interval, 0, 0.0, None
    while len(delays) < len(sent):
        arrival = max(sent[len(delays)], free_from, now) if len(delays) - acknowledged < limit else math.inf
        commit = writing[0] if writing else max(now, min(regular, learner.commit_due()))
        now = min(arrival, commit)
        if arrival <= commit:
            delays.append(now - sent[len(delays)])
            learner.on_message(now)
        elif writing:
            free_from = now + round_trip if len(delays) - acknowledged >= limit else free_from
            learner.on_acknowledged(writing[1] - acknowledged, now)
            acknowledged, writing = writing[1], None
        else:
            learner.take_commit(now)
            writing, regular, commits = (now + write, len(delays)), now + commit_interval, commits + 1
    return commits, delays


def steady(interval, burst=1, seconds=SECONDS):
    return [step * interval for step in range(int(seconds / interval)) for _ in range(burst)]


@pytest.mark.parametrize("commit_interval", [0.5, 1, 30, 600])
@pytest.mark.parametrize(
    ("interval", "burst", "limit", "round_trip"),
    [(0.02, 1, 10, 0.002), (0.125, 1, 10, 0.3), (1, 64, 32, 0.002), (0.2, 1, 1, 0.002), (1, 16, 10, 0.1)],
)
def test_it_keeps_up_with_a_commit_for_each_full_window(interval, burst, limit, round_trip, commit_interval):
    sent = steady(interval, burst, 200)
    commits, delays = simulate(sent, limit, commit_interval, round_trip)
    assert max(delays) < 3
    assert commits <= 1.1 * (len(sent) / limit + 200 / commit_interval)


@pytest.mark.parametrize(("interval", "burst"), [(0.2, 1), (1, 1), (1.02, 16), (2, 1), (5, 4), (10, 1), (60, 1)])
def test_a_broker_without_a_limit_costs_few_commits(interval, burst):
    commits, delays = simulate(steady(interval, burst), math.inf, 30)
    assert (commits <= 1.2 * SECONDS / 30, max(delays)) == (True, 0)
