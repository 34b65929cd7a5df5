#!/usr/bin/env python3
"""Measures Ub, Zn and Nbsp on two builds in alternating rounds, and Nbsp beside nghttpd serving a fixed body.

The node has CPU 0, and one build of the lab HSS and the load has CPU 1. The rule: the median of the rounds' ratios of
CPU time is at most 0.6 on Ub, 0.6 on Zn and 0.8 on Nbsp. It exits with 1 on a miss. Needs openssl, nghttp2-server and
nghttp2-client, and valgrind for --instructions.
"""

import argparse
import re
import signal
import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness import RELEASE_BINARY, require
from lab import CARDS, NAF, PUSHES, Lab, require_all_served


class Work(NamedTuple):
    kind: str
    to: str
    options: str
    requests: int
    must: float


BUSY = "--connections 4 --in-flight 256"
# Ub is first: Zn asks for the keys of its bootstraps.
WORKS = {
    "Ub": Work("ub", "ub", f"{CARDS} --btids btids", 10_000, 0.6),
    "Zn": Work("zn", "tcp", f"{NAF} --btids btids {BUSY}", 200_000, 0.6),
    "Nbsp": Work("nbsp", "h2c", f"{PUSHES} {BUSY}", 50_000, 0.8),
}


def offer(lab: Lab, work: Work, requests: int) -> None:
    require_all_served(lab.load(work.kind, work.to, f"{work.options} --requests {requests} --timeout 1min").report())


def cpu_times(lab: Lab, build: Path) -> dict[str, float]:
    """Microseconds for each request."""
    times = {}
    with lab.bsf(program=[build]) as node:
        for name, work in WORKS.items():
            before = node.cpu_seconds()
            offer(lab, work, work.requests)
            times[name] = (node.cpu_seconds() - before) * 1e6 / work.requests
    return times


def instructions(lab: Lab, build: Path, work: Work) -> float:
    """In user space, for each request: the difference of two runs, so that starting and stopping cancel out."""
    totals = []
    for requests in (1000, 3000):
        node = lab.bsf(program=["valgrind", "--tool=callgrind", "--callgrind-out-file=counted", build])
        offer(lab, WORKS["Ub"], 500)
        offer(lab, work, requests)
        node.stop(signal.SIGTERM)
        totals.append(
            int(re.findall(r"^(?:summary|totals): (\d+)", (lab.folder / "counted").read_text(), re.MULTILINE)[0])
        )
    return (totals[1] - totals[0]) / 2000


def nghttpd(lab: Lab) -> float:
    """Microseconds for a POST and an answer of about the size of Nbsp's."""
    port, requests = lab.ports["floor"], 200_000
    (lab.folder / "answer").write_text("x" * 500)
    (lab.folder / "request").write_text("x" * 280)
    with lab.serve(0, ["nghttpd", "--no-tls", "--address=127.0.0.1", "--htdocs=.", port], "floor") as server:
        load = f"h2load -n {requests} -c 4 -m 64 -d request http://127.0.0.1:{port}/answer"
        spent, printed = server.cost_of(load.split(), 120)
    require(f"{requests} 2xx" in printed, printed)
    return spent * 1e6 / requests


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="the build to measure against")
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--instructions", action="store_true", help="count instructions too")
    args = parser.parse_args()
    builds, misses = [args.binary.resolve(), args.baseline.resolve()], []
    with tempfile.TemporaryDirectory() as folder, Lab(builds[0], Path(folder)) as lab:
        lab.hss()
        rounds, floors = [], []
        for number in range(args.rounds):
            step = -1 if number % 2 else 1
            rounds.append([cpu_times(lab, build) for build in builds[::step]][::step])
            floors.append(nghttpd(lab))
        for name, work in WORKS.items():
            ratios = sorted(ours[name] / theirs[name] for ours, theirs in rounds)
            now, before = (statistics.median(times[name] for times in column) for column in zip(*rounds, strict=True))
            ratio = statistics.median(ratios)
            print(f"{name:5}{now:7.1f} µs against {before:.1f}: {ratio:.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
            misses += [f"{work.must} on {name}"] * (ratio > work.must)
        print(f"nghttpd {statistics.median(floors):.1f} µs", flush=True)
        for name, work in WORKS.items() if args.instructions else ():
            now, before = (instructions(lab, build, work) for build in builds)
            print(f"{name:5}{now:9.0f} instructions against {before:.0f}: {now / before:.2f}", flush=True)
    require(not misses, misses)


if __name__ == "__main__":
    main()
