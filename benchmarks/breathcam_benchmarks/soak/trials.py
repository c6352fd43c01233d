"""`breathcam-bench soak`: days of faults in minutes, and a fleet on one broker."""

import itertools
import json
import os
import resource
import select
import subprocess
import tempfile
import time
import tty
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from paho.mqtt.client import MQTTMessage

from breathcam.text.tables import table
from breathcam_benchmarks import probes
from breathcam_benchmarks.mosquitto import Mosquitto
from breathcam_benchmarks.soak import units

SPELL_S = 2.5
# What is wrong in each spell of real time. The disk matters only while the broker is away.
SPELLS = ("", "port", "broker", "", "", "broker disk", "", "")
GROWTH = 1.05  # of memory, from the second quarter of a run to the last
UNITS_PER_PROCESS = 50  # paho cannot use a file descriptor over 1023
DRAIN_S = 20


class Verdict(NamedTuple):
    text: str
    sound: bool


class Ledger:
    """The readings, events and alarms that a subscriber got, live or late."""

    def __init__(self) -> None:
        self.seqs: dict[str, set[int]] = defaultdict(set)
        self.statuses = Counter[str]()
        self.late = 0
        self.events: set[tuple[object, ...]] = set()
        self.alarms: set[units.Change] = set()

    def take(self, message: MQTTMessage) -> None:
        if message.topic.endswith(("/reading", "/backlog")):
            reading = json.loads(message.payload)
            if reading["seq"] not in self.seqs[reading["device"]]:
                self.seqs[reading["device"]].add(reading["seq"])
                self.statuses[reading["status"]] += 1
                self.late += message.topic.endswith("/backlog")
        elif message.topic.endswith("/event"):
            event = json.loads(message.payload)
            self.events.add((event["device"], event["seq"], event["event"], event["state"]))
        elif message.topic.endswith("/alarm"):
            alarm = json.loads(message.payload)
            self.alarms.add((alarm["device"], alarm["seq"], alarm["alarm"], alarm["state"]))

    def pauses(self, seconds: int) -> tuple[int, int, int]:
        """How many there were, how many got no alarm, and how many alarms ended before theirs."""
        start_s, end_s = units.PAUSE_S
        during = [
            (device, seq // units.PERIOD_S, state)
            for device, seq, name, state in self.alarms
            if name == "no_breathing" and start_s <= seq % units.PERIOD_S < end_s
        ]
        whole = list(itertools.product(self.seqs, range((seconds - end_s) // units.PERIOD_S + 1)))
        missed = sum((*pause, "start") not in during for pause in whole)
        return len(whole), missed, sum(state == "end" for *_, state in during)

    def missing(self, expected: int) -> int:
        deadline = time.monotonic() + DRAIN_S
        while self.statuses.total() < expected and time.monotonic() < deadline:
            time.sleep(0.1)
        return expected - self.statuses.total()

    def summary(self, expected: int, lost: int) -> str:
        statuses = ", ".join(f"{count} {name}" for name, count in self.statuses.most_common())
        return f"{lost} of {expected} readings lost, and {self.late} came late ({statuses})"


@contextmanager
def _bench() -> Iterator[tuple[Path, Mosquitto, Ledger, ExitStack]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, ledger = stack.enter_context(closing(Mosquitto(folder))).start(), Ledger()
        broker.listen("breathcam/#", ledger.take)
        yield folder, broker, ledger, stack


def days(hours: float, cameras: int) -> Verdict:
    seconds = round(3600 * hours)
    expected = cameras * seconds
    with _bench() as (folder, broker, ledger, stack):
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        tty.setraw(slave)
        unit = probes.start(
            "soak.units.troubled",
            [broker.url, f"serial:{os.ttyname(slave)}"],
            folder,
            seconds,
            cameras,
        )
        stack.callback(unit.kill)
        faults, samples = Counter[str](), []
        spells = _spells(
            unit, broker, master, faults, lambda: len(list(folder.glob("ending-*"))) == cameras
        )
        while ledger.statuses.total() < expected and (sample := next(spells, None)):
            samples.append(sample)
        ledger.missing(expected - 2 * cameras * units.LAST_S)
        (folder / "calm").touch()
        figures = probes.finish(unit)
        cpu_s, events = figures["cpu_s"], set(map(tuple, figures["events"]))
        lost = ledger.missing(expected)
        lost_events = len(events - ledger.events)
        alarms = set(map(tuple, figures["alarms"]))
        lost_alarms, (pauses, missed, early) = len(alarms - ledger.alarms), ledger.pauses(seconds)

    faults |= dict.fromkeys(("sensor", "clock"), seconds // units.PERIOD_S)
    lines = [
        f"{hours:g} simulated hours of {cameras} cameras in {cpu_s:.0f} s of CPU; faults: "
        + ", ".join(f"{count} {name}" for name, count in faults.items()),
        ledger.summary(expected, lost),
        f"{lost_events} of {len(events)} events lost",
        f"{lost_alarms} of {len(alarms)} changes of an alarm lost",
        f"{missed} of {pauses} pauses had no alarm, and {early} alarms ended early",
    ]
    lost += lost_events + lost_alarms + missed + early
    grown = growth(samples)
    return Verdict("\n".join([*lines, grown.text]), grown.sound and not lost)


def growth(samples: list[tuple[float, int, int]]) -> Verdict:
    """More files are open during an outage, so each quarter must have had every fault, and is
    judged near its peak."""
    if len(samples) < 4 * len(SPELLS):
        return Verdict("too short to tell whether anything grows", True)
    quarters = np.array([np.quantile(part, 0.9, axis=0) for part in np.array_split(samples, 4)])
    (early_mb, *before), (late_mb, *late) = quarters[1], quarters[3]
    flat = late_mb <= GROWTH * early_mb and bool(np.all(np.array(late) <= np.array(before) + 1))
    rows = [
        [number, f"{mb:.1f}", *map(round, counts)]
        for number, (mb, *counts) in enumerate(quarters, 1)
    ]
    text = table(["quarter", "memory, MB", "threads", "open files"], rows)
    found = "nothing grew" if flat else "something grew"
    return Verdict(f"\n{text}\n\n{found} from the second quarter to the last", flat)


def fleet(count: int, seconds: int) -> Verdict:
    """The broker is restarted once every unit has been heard."""
    with _bench() as (folder, broker, ledger, stack):
        groups = np.array_split(range(count), -(-count // UNITS_PER_PROCESS))
        running = [
            probes.start("soak.units.fleet", broker.url, folder, g.tolist(), seconds)
            for g in groups
        ]
        for process in running:
            stack.callback(process.kill)
        while len(ledger.seqs) < count and all(process.poll() is None for process in running):
            time.sleep(0.1)
        broker.stop()
        time.sleep(SPELL_S)
        broker.start()
        for process in running:
            probes.finish(process)
        lost = ledger.missing(count * seconds)
    summary = ledger.summary(count * seconds, lost)
    return Verdict(
        f"{count} units for {seconds} s, through a broker's restart\n{summary}", not lost
    )


def _spells(
    unit: "subprocess.Popen[str]",
    broker: Mosquitto,
    port: int,
    faults: Counter[str],
    ending: Callable[[], bool],
) -> Iterator[tuple[float, int, int]]:
    """Brings on each fault in turn, and samples the unit's memory, threads and files."""
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    for spell in itertools.cycle(SPELLS):
        faults.update(spell.split())
        with suppress(ProcessLookupError, FileNotFoundError):
            if "broker" in spell:
                broker.stop()
            # A limit of 0 fails every write to a file, as a full disk does.
            limit = (0, unlimited[1]) if "disk" in spell else unlimited
            resource.prlimit(unit.pid, resource.RLIMIT_FSIZE, limit)
            until = time.monotonic() + SPELL_S
            while (left := until - time.monotonic()) > 0:
                if select.select([] if "port" in spell else [port], [], [], left)[0]:
                    os.read(port, 2**16)
            if "broker" in spell:
                broker.start()
            if unit.poll() is None:
                family = probes.family(unit.pid)
                yield (
                    sum(probes.status(one, "VmRSS") for one in family) * probes.MB,
                    sum(probes.status(one, "Threads") for one in family),
                    sum(len(os.listdir(f"/proc/{one}/fd")) for one in family),
                )
        if unit.poll() is not None or ("disk" not in spell and ending()):
            return
