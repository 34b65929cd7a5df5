#!/usr/bin/env python3
"""Measures a release build on loopback; docs/performance.md has the method. Needs two CPUs, openssl and redis-server.

It exits with 1 if a request is lost, or if the overload run or the soak misses its mark.
"""

import argparse
import itertools
import signal
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from harness import OPC, RELEASE_BINARY, K, Process, require
from lab import CLIENT_TLS, NAF, SUBSCRIBERS, UES, Lab, Report

NewLab = Callable[[], Lab]
PUSHES = f"{NAF} {UES}"
BUSY = "--connections 4 --in-flight 256 --duration 3s"


def require_all_served(report: Report) -> None:
    counts = {name: report[name] for name in ("sent", "succeeded", "lost", "unsent", "results")}
    require(report["succeeded"] == report["sent"] > 0 and not report["unsent"], counts)


def measure(lab: Lab, node: Process, title: str, kind: str, to: str, options: str) -> None:
    """Prints the median of three runs."""
    rows = []
    for _ in range(3):
        before = node.cpu_seconds()
        report = lab.load(kind, to, options).report()
        require_all_served(report)
        rows.append(((node.cpu_seconds() - before) * 1e6 / report["succeeded"], report["successes_per_second"]))
    cpu, rate = (statistics.median(column) for column in zip(*rows, strict=True))
    print(f"{title:44}{cpu:8.1f} µs of CPU each{rate:9.0f} /s{node.megabytes('VmHWM'):6.0f} MB", flush=True)


def interfaces(new_lab: NewLab) -> None:
    with new_lab() as lab:
        lab.hss()
        node = lab.bsf()
        measure(lab, node, "Zpn", "zpn", "tcp", f"{PUSHES} {BUSY}")
        measure(lab, node, "Zpn, TLS to the NAF", "zpn", "tls", f"{PUSHES} {BUSY} {CLIENT_TLS}")
        measure(lab, node, "Nbsp", "nbsp", "h2c", f"{PUSHES} {BUSY}")
        measure(lab, node, "Nbsp, TLS", "nbsp", "h2", f"{PUSHES} {BUSY} {CLIENT_TLS}")
    with new_lab() as lab:
        lab.hss("n65")
        node = lab.bsf(tables=f"[[source]]\ninterface = 'n65'\nurls = ['{lab.address('n65')}']")
        measure(lab, node, "Nbsp, vectors over N65", "nbsp", "h2c", f"{PUSHES} --in-flight 64 --duration 3s")
    for store in ("memory", "Redis"):
        with new_lab() as lab:
            lab.hss()
            node = lab.bsf(tables=lab.redis() if store == "Redis" else "")
            bootstraps = f"{UES} --k {K} --opc {OPC} --requests {SUBSCRIBERS // 10} --btids btids"
            measure(lab, node, f"Ub, {store}", "ub", "ub", bootstraps)
            measure(lab, node, f"Zn, {store}", "zn", "tcp", f"{NAF} --btids btids {BUSY}")
            measure(lab, node, f"Zpn with GBA_U, {store}", "zpn", "tcp", f"{PUSHES} --gba-u {BUSY}")


def scaling(new_lab: NewLab) -> None:
    for peers, policies, in_flight in ((4, 4, 256), (4, 4000, 256), (4, 4, 2560), (40, 40, 2560), (40, 40, 256)):
        with new_lab() as lab:
            lab.hss()
            title = f"{peers} peers, {policies} policies, {in_flight} in flight"
            options = f"{PUSHES} --connections {peers} --in-flight {in_flight} --duration 3s"
            measure(lab, lab.bsf(peers, policies), title, "zpn", "tcp", options)


def flood_round(lab: Lab, node: Process) -> tuple[float, float]:
    """Finds the peak and offers twice that. Returns the share of the peak that was served, and the memory."""
    greedy = f"{PUSHES} --connections 4"
    peak = lab.load("zpn", "tcp", f"{greedy} --in-flight 1024 --duration 5s").report()["successes_per_second"]
    flood = lab.load("zpn", "tcp", f"{greedy} --rate {2 * peak:.0f} --duration 20s --timeout 20s")
    modest = lab.load("zpn", "tcp", f"{PUSHES.replace('naf0', 'naf4')} --rate 100 --duration 20s")
    time.sleep(19)
    memory = node.megabytes()
    flooded, beside = flood.report(), modest.report()
    after = lab.load("zpn", "tcp", f"{greedy} --rate {peak / 2:.0f} --duration 2s").report()
    kept = flooded["successes_per_second"] / peak
    print(
        f"peak {peak:.0f} /s, kept {kept:.0%}, {memory:.0f} MB, answered in {flooded['seconds']:.1f} s; p99 of a modest"
        f" peer {beside['latency_ms']['p99']:.0f} ms, and of all afterwards {after['latency_ms']['p99']:.0f} ms",
        flush=True,
    )
    require(not flooded["lost"] and not flooded["unsent"], "an answer to each request")
    require(set(flooded["results"]) == {"2001", "3004"}, flooded["results"])
    require_all_served(beside)
    require_all_served(after)
    return kept, memory


def overload(new_lab: NewLab) -> None:
    """Busy loops leave the node a fifth of its CPU, so that one generator can offer twice what it serves."""
    with new_lab() as lab:
        lab.hss()
        node = lab.bsf(peers=5, policies=5)
        for _ in range(4):
            lab.start(0, ["sh", "-c", "while :; do :; done"])
        # A shared machine's speed drifts, so each flood is held against the peak just before it.
        kept, memory = zip(*(flood_round(lab, node) for _ in range(7)), strict=True)
    print(f"median: {statistics.median(kept):.0%} of the peak")
    require(statistics.median(kept) >= 0.8, "80% of the peak")
    require(max(memory[3:]) <= 1.1 * max(memory[:3]), "flat memory")


def soak(new_lab: NewLab) -> None:
    """Every 15 s one of two HSSs and a third NAF are stopped, by SIGKILL and SIGTERM in turn, and started again."""
    with new_lab() as lab:
        hsses = {name: lab.hss(name) for name in ("hss0", "hss1")}
        node = lab.bsf(hsses=2)
        steady = lab.load("zpn", "tcp", f"{PUSHES} --connections 2 --rate 10000 --duration 10min")
        signals = [signal.SIGKILL, signal.SIGTERM]
        started = time.monotonic()
        memory: list[float] = []
        for how, name in itertools.islice(itertools.cycle(itertools.product(signals, hsses)), 39):
            restless = lab.load("zpn", "tcp", f"{PUSHES.replace('naf0', 'naf3')} --rate 1000 --duration 1min")
            time.sleep(max(1.0, started + 15 * (len(memory) + 1) - time.monotonic()))
            restless.stop(how)
            hsses[name].stop(how)
            hsses[name] = lab.hss(name)
            memory.append(node.megabytes())
        report = steady.report()
    early, late = statistics.median(memory[8:16]), statistics.median(memory[-8:])
    print(f"{report['sent']} sent, {report['succeeded']} succeeded, {report['lost']} lost; {report['latency_ms']} ms")
    print(f"memory: {early:.1f} MB in minutes 2 to 4, {late:.1f} MB in the last two, {max(memory):.1f} MB at most")
    require_all_served(report)
    require(late <= 1.1 * early, "no growth")


def main() -> None:
    runs = {run.__name__: run for run in (interfaces, scaling, overload, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="+", choices=runs)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.run:
            runs[name](lambda: Lab(arguments.binary.resolve(), Path(folder)))


if __name__ == "__main__":
    main()
