#!/usr/bin/env python3
"""Holds a build against an older one on every interface, and a lone push against a bare byte pipe.

The nodes share CPU 0 and take turns on it, so that the host's drift cancels out. Their HSSs and loads have CPU 1: one
build of the lab tools for Ub, Zn and Nbsp, and the rig of compare.py for the rest. The rule: the median of the rounds'
ratios is at most that in MUSTS. It exits with 1 on a miss. Needs rustc, Python's `cryptography`, openssl,
nghttp2-server and nghttp2-client, and valgrind for --instructions.
"""

import argparse
import os
import re
import signal
import statistics
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import compare
import samples
from harness import RELEASE_BINARY, Command, Process, free_port, require, take_turns
from lab import CARDS, NAF, PUSHES, Lab, require_all_served

# Ratios of CPU time to the older build's; for "lone", of the median latency to the pipe's.
MUSTS = {"Ub": 0.6, "Zn": 0.6, "Nbsp": 0.8, "Zpn": 1.05, "proxy": 1.05, "lone": 1.3}
SECONDS = 4


class Work(NamedTuple):
    kind: str
    to: str
    options: str


BUSY = "--connections 4 --in-flight 256"
# Ub is first: Zn asks for the keys of its bootstraps.
WORKS = {
    "Ub": Work("ub", "ub", f"{CARDS} --btids btids"),
    "Zn": Work("zn", "tcp", f"{NAF} --btids btids {BUSY}"),
    "Nbsp": Work("nbsp", "h2c", f"{PUSHES} {BUSY}"),
}


def offer(lab: Lab, work: Work, requests: int) -> None:
    require_all_served(lab.load(work.kind, work.to, f"{work.options} --requests {requests} --timeout 1min").report())


def on_lab(labs: list[Lab], builds: list[Path]) -> dict[str, list[float]]:
    """For each of WORKS, each build's microseconds for a request."""
    times = {}
    with ExitStack() as stack:
        nodes = [stack.enter_context(lab.bsf(program=[build])) for lab, build in zip(labs, builds, strict=True)]
        for name, work in WORKS.items():
            loads = [lab.load(work.kind, work.to, f"{work.options} --duration {SECONDS}s") for lab in labs]
            spent, reports = take_turns(nodes, loads), [load.report() for load in loads]
            for report in reports:
                require_all_served(report)
            times[name] = [seconds * 1e6 / report["succeeded"] for seconds, report in zip(spent, reports, strict=True)]
    return times


def on_rig(labs: list[Lab], prepares: list[compare.Node], load: str) -> list[float]:
    """Each node's microseconds for a request: of CPU time when it is busy, and else of latency."""
    with ExitStack() as stack:
        nodes, commands = [], list[tuple[Command, Path]]()
        for lab, prepare in zip(labs, prepares, strict=True):
            port, far, rig = free_port(), free_port(), lab.folder / "rig"
            stack.enter_context(Process(1, [rig, "serve", far], lab.folder))
            nodes.append(stack.enter_context(Process(0, prepare(lab.folder, port, far), lab.folder)))
            commands.append(([rig, "load", port, *compare.LOADS[load], SECONDS, "samples"], lab.folder))
        time.sleep(1)
        loads = [stack.enter_context(Process(1, *command)) for command in commands]
        spent = take_turns(nodes, loads)
        tallies = [compare.read_tally(one.output()) for one in loads]
    if load == "lone":
        return [tally["p50_us"] for tally in tallies]
    return [seconds * 1e6 / tally["ok"] for seconds, tally in zip(spent, tallies, strict=True)]


def one_round(labs: list[Lab], builds: list[Path]) -> dict[str, list[float]]:
    bsfs: list[compare.Node] = [partial(compare.product, build, "bsf") for build in builds]
    times = on_lab(labs, builds) | {"Zpn": on_rig(labs, bsfs, "busy")}
    samples.verify(labs[0].folder / "samples")
    times["proxy"] = on_rig(labs, [partial(compare.product, build, "proxy") for build in builds], "busy")
    return times | {"lone": on_rig(labs, [bsfs[0], compare.pipe], "lone")}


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
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--instructions", action="store_true", help="count instructions too")
    args = parser.parse_args()
    builds, misses = [args.binary.resolve(), args.baseline.resolve()], []
    os.sched_setaffinity(0, {1})
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in builds]
        labs = [stack.enter_context(Lab(builds[0], folder)) for folder in folders]
        for lab in labs:
            compare.build_rig(lab.folder)
            lab.hss()
        rounds, floors = zip(*((one_round(labs, builds), nghttpd(labs[0])) for _ in range(args.rounds)), strict=True)
        for name, must in MUSTS.items():
            pairs = [times[name] for times in rounds]
            ratios = sorted(ours / theirs for ours, theirs in pairs)
            now, before = (statistics.median(column) for column in zip(*pairs, strict=True))
            ratio = statistics.median(ratios)
            print(f"{name:5}{now:7.2f} µs against {before:.2f}: {ratio:.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
            misses += [f"{must} on {name}"] * (ratio > must)
        print(f"nghttpd {statistics.median(floors):.1f} µs", flush=True)
        for name, work in WORKS.items() if args.instructions else ():
            now, before = (instructions(labs[0], build, work) for build in builds)
            print(f"{name:5}{now:9.0f} instructions against {before:.0f}: {now / before:.2f}", flush=True)
    require(not misses, misses)


if __name__ == "__main__":
    main()
