"""One shard of the campaign: its servers, its senders, the lives of its monitor, and the checks."""

import contextlib
import itertools
import random
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from tests.campaign import broker_loss, captures, checks, imports, processes, serial_loss
from tests.campaign.lives import EARLY, ENDINGS, WHILE_STOPPED, command_while_stopped, live
from tests.campaign.senders import RATE, DatedSender, Instrument, Link, Outages, Publisher, as_files, as_messages, load
from tests.campaign.subject import COMMIT_INTERVAL, DATED_CHANNELS, MPA_PER_NUMBER, Subject
from tests.servers import InfluxDB, Mosquitto

SENDING = 2.0  # seconds from the start of a life
SELDOM_SAVED = "autosave_interval 5"  # seconds


@dataclass
class Result:
    """`counts` has a Counter for each row of the summary."""

    faults: list = field(default_factory=list)
    counts: dict = field(default_factory=lambda: defaultdict(Counter))
    serial_losses: list = field(default_factory=list)


def torment(subject, kills, rng, senders, logger, outages, instrument, counts):
    """`outages` says of each how many lives apart it comes."""
    lives, subscribed = [], False

    def cut_power():
        counts["power cuts"].update({"in all": 1, "that took something back": subject.disk.cut(rng)})

    def on_running():
        nonlocal subscribed  # a broker keeps nothing for a monitor that has never subscribed
        if not subscribed:
            subject.wait(lambda: subject.has_subscribed(["field", "clocked"]))
            subscribed = True
        # Or no life would be long enough to put the waiting files in order.
        resting = logger if logger.is_far_ahead_of(subject.saved_samples("folder")) else None
        for sender in senders:
            sender.send_for(0 if sender is resting else SENDING)

    for number, (ending, calm) in enumerate(itertools.cycle(ENDINGS)):
        for sender in senders:
            sender.calm = calm
        for each, lives_apart in outages.items():
            if number % lives_apart == 2:
                each.due.set()
        if number % 4 == 3 and ending != "recovery":
            counts["journal"]["found by a command"] += subject.has_journal()
            command_while_stopped(subject, WHILE_STOPPED[number // 4 % len(WHILE_STOPPED)], rng)
            if rng.random() < 0.3:
                cut_power()
        counts["journal"]["found by a start that was killed"] += ending in EARLY and subject.has_journal()
        lives.append(live(subject, ending, calm, instrument, rng, on_running))
        counts["lives ended by"][ending] += 1
        counts["journal"]["left by a kill"] += subject.has_journal()
        if number % 3 != 1 and number % 6 != 0:
            cut_power()
        if ending != "SIGTERM" and not (kills := kills - 1):
            return lives
    return lives


def finish(subject, samples, feed):
    """Run in peace until all is counted and delivered, or nothing more comes. Returns the last status."""
    subject.configure(replay_speed=0)
    subject.start()
    subject.wait(subject.has_subscribed)
    feed()
    seen, since = None, time.monotonic()

    def settled():
        nonlocal seen, since
        time.sleep(0.1)
        channels = subject.status().get("channels", {})
        counted = {name: channels.get(name, {}).get("samples", 0) for name in samples}
        if counted != seen:
            seen, since = counted, time.monotonic()
        return all(counted[name] >= wanted for name, wanted in samples.items()) or time.monotonic() - since > 30

    subject.wait(settled, 600)
    subject.wait(lambda: not subject.rows("SELECT 1 FROM outbox WHERE kind = 'alarm' LIMIT 1"))
    subject.end(kill=False)
    return subject.status()


def shard(folder, kills, seed, hook, defect=None):
    result, rows = Result(), 2000 + 150 * kills
    counts, rng = result.counts, lambda number: np.random.default_rng([seed, number])
    tape = load(rng(0), 0, rows, calm=np.arange(rows) // 2000 % 3 > 0)
    np.savetxt(folder / "tape.csv", tape, "%.3f")
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        killed_broker = stack.enter_context(Mosquitto(folder / "killed-broker", SELDOM_SAVED))
        influxdb = stack.enter_context(InfluxDB(folder / "influxdb"))
        subject, unbroken = (
            stack.enter_context(contextlib.closing(Subject(folder / name, broker, killed_broker, influxdb, own)))
            for name, own in (("broken", defect), ("unbroken", None))
        )
        start = int(time.time()) - 1000 * kills  # the senders run up to 40 times as fast as the clock
        messages, card = as_messages(Link(broker, subject.timed_topic)), as_files(subject.card, growing=False)
        with (
            Publisher(broker, subject.name, seed) as publisher,
            DatedSender(messages, start, rng(2), size=20, pause=0.08, keep=card) as timed,
            DatedSender(as_files(subject.incoming), start, rng(3), size=50, pause=0.25) as logger,
            broker_loss.Resender(killed_broker, subject.name, start, rng(4)) as resender,
            Instrument(subject.folder / "tty") as instrument,
            Outages(broker, ["stop"], seed) as restarts,
            Outages(killed_broker, ["kill"], -seed - 1) as broker_kills,
            Outages(influxdb, ["kill", "freeze", "stop"], seed) as outages,
            subject.delays,
        ):
            subject.configure(replay_speed=20)
            processes.prepare(hook, subject.config)
            senders = [publisher, timed, logger, resender]
            lives_apart = {restarts: 7, broker_kills: 4, outages: 11}
            lives = torment(subject, kills, random.Random(seed), senders, logger, lives_apart, instrument, counts)

        def send_the_rest():
            resender.finish()
            samples["resent"] = len(resender.signal)
            for _ in range(3):  # it is refused if the monitor has had samples of the same time meanwhile
                if any(subject.card.glob("*.csv")):
                    subject.command(imports.try_to_import)
                    subject.end_command(kill=False)

        def send_once_each():
            link = Link(broker, unbroken.name)
            for payload in publisher.messages:
                link.publish(payload)
            in_order = as_messages(Link(broker, unbroken.timed_topic))
            for first in range(0, len(timed.signal), 1000):
                in_order(start + first / RATE, timed.signal[first : first + 1000])
            as_files(unbroken.incoming)(start, logger.signal)
            resender.send_dated(Link(killed_broker, f"{unbroken.name}-resent"))

        dated = dict(zip(DATED_CHANNELS, (timed, logger, resender), strict=True))
        samples = {"mqtt": publisher.samples, "replay": len(tape)}
        samples |= {channel: len(sender.signal) for channel, sender in dated.items()}
        status, reference = finish(subject, samples, send_the_rest), finish(unbroken, samples, send_once_each)
        points, unbroken_points = (
            influxdb.query(f"SELECT * FROM fatigue_alarm WHERE monitor = '{name}'")
            for name in (subject.name, unbroken.name)
        )
        logged = [text for (text,) in subject.rows("SELECT text FROM events WHERE kind = 'alarm' ORDER BY id")]
        undecided = {captures.CHANNEL: reference["channels"][captures.CHANNEL]}  # kept samples have their glitches
        as_measured = status | {"channels": status["channels"] | undecided}
        signals = {"replay": tape} | {name: each.signal for name, each in dated.items()}
        arrived = broker_loss.arrivals(resender.signal, checks.kept(subject, "lossy"))
        numbers = (checks.kept(subject, "number") / MPA_PER_NUMBER).round().astype(int)
        serial_gaps = status["channels"]["serial"]["gaps"]
        result.faults += [
            *checks.counts(status, reference, publisher, len(tape)),
            *checks.dated_counts(status, reference, dated),
            *checks.kept_samples(subject, as_measured, signals),
            *checks.alarms(points, unbroken_points, logged, status),
            *checks.last_points(influxdb, status),
            *imports.imports(subject),
            *broker_loss.losses(arrived, status["channels"]["lossy"]),
            *serial_loss.lines(lives, numbers, checks.kept(subject, "serial"), serial_gaps, instrument.unplugged),
            *captures.captures(subject, points),
        ]
        for each in subject, unbroken:
            each.command(captures.decide)
            each.end_command(kill=False)
        result.faults += captures.verdicts(subject, unbroken)
        counts |= captures.figures(subject)
    result.serial_losses += serial_loss.losses(lives, numbers, instrument.sent_at, subject.delays)

    counts["commands killed"] = subject.commands_killed
    counts["broker"].update(restarted=restarts.done.total(), killed=broker_kills.done.total())
    counts["database outages"] = outages.done
    counts["numbered messages"].update(sent=len(publisher.messages), repeated=publisher.repeats)
    counts["dated messages"], counts["files"] = timed.done, logger.done
    counts["imports"].update(taken=len(subject.rows("SELECT 1 FROM events WHERE kind = 'import'")))
    sent = len(resender.signal) // broker_loss.SIZE
    counts["killed broker's messages"].update(
        sent=sent, lost=sent - len(arrived), gaps=status["channels"]["lossy"]["gaps"]
    )
    counts["samples counted"].update({name: each["samples"] for name, each in status["channels"].items()})
    counts["alarm changes"].update({"in InfluxDB": len(points), "in the event log": len(logged)})
    counts["serial lines"].update(sent=len(instrument.sent_at), counted=len(numbers), gaps=serial_gaps)
    return result


def too_long(losses, allowance):
    for loss in losses:
        if loss.own > COMMIT_INTERVAL + allowance:
            yield (
                f"serial, life {loss.life}: the kill lost {loss.seconds:.3f} s, or {loss.own:.3f} s without the"
                f" machine's delays, which is over the commit interval and {allowance:g} s"
            )
