#!/usr/bin/env python3
"""Measures a release build on loopback; docs/performance.md has the method. Needs two CPUs, openssl and redis-server.

It exits with 1 if a request is lost, or if the overload run or the soak misses its mark.
"""

import argparse
import http.client
import itertools
import json
import signal
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from harness import RELEASE_BINARY, Process, require
from lab import CARDS, CLIENT_TLS, NAF, PUSHES, SUBSCRIBERS, Lab, require_all_served

NewLab = Callable[[], Lab]
BUSY = "--connections 4 --in-flight 256 --duration 3s"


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
            bootstraps = f"{CARDS} --requests {SUBSCRIBERS // 10} --btids btids"
            measure(lab, node, f"Ub, {store}", "ub", "ub", bootstraps)
            measure(lab, node, f"Zn, {store}", "zn", "tcp", f"{NAF} --btids btids {BUSY}")
            measure(lab, node, f"Zpn with GBA_U, {store}", "zpn", "tcp", f"{PUSHES} --gba-u {BUSY}")


def seconds_inside(lab: Lab) -> float:
    """The time that the node has had requests in hand, less the time that it has waited for the HSS."""
    admin = http.client.HTTPConnection("127.0.0.1", lab.ports["admin"])
    admin.request("GET", "/status")
    interfaces = json.load(admin.getresponse())["interfaces"]
    return float(sum(one["total_seconds"] * (-1 if one["upstream"] else 1) for one in interfaces))


def trickle(new_lab: NewLab) -> None:
    """2,000 requests a second at random instants, and an HSS that takes 10 ms."""
    pace = "--rate 2000 --random --duration 10s"
    for store in ("memory", "Redis"):
        with new_lab() as lab:
            lab.hss(more="--delay 10ms")
            node = lab.bsf(tables=lab.redis() + "format = 2" if store == "Redis" else "")
            for title, kind, to, options in (
                ("Ub", "ub", "ub", f"{CARDS} --btids btids"),
                ("Zn", "zn", "tcp", f"{NAF} --btids btids --connections 4"),
                ("Zpn", "zpn", "tcp", f"{PUSHES} --connections 4"),
                ("Nbsp", "nbsp", "h2c", f"{PUSHES} --connections 4"),
            )[: 4 if store == "memory" else 2]:
                cpu, inside = node.cpu_seconds(), seconds_inside(lab)
                report = lab.load(kind, to, f"{options} {pace}").report()
                require_all_served(report)
                each, latency = 1e6 / report["succeeded"], report["latency_ms"]
                print(
                    f"{title + ', ' + store:14}{(node.cpu_seconds() - cpu) * each:6.0f} µs of CPU each,"
                    f"{(seconds_inside(lab) - inside) * each:6.0f} µs in the node beside the HSS's time;"
                    f" end to end, median {latency['p50']:.2f} ms and p99 {latency['p99']:.2f} ms",
                    flush=True,
                )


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


def http_round(lab: Lab, node: Process, kind: str, to: str, options: str) -> tuple[float, float]:
    """As `flood_round`. The flood may have more in flight than the node takes, so it meets the node's limits."""
    peak = lab.load(kind, to, f"{options} --in-flight 256 --duration 4s").report()["successes_per_second"]
    flood = lab.load(kind, to, f"{options} --rate {2 * peak:.0f} --in-flight 4000 --duration 8s")
    modest = lab.load("zpn", "tcp", f"{PUSHES.replace('naf0', 'naf3')} --rate 100 --duration 8s")
    time.sleep(7)
    memory = node.megabytes()
    flooded, beside = flood.report(), modest.report()
    kept = flooded["successes_per_second"] / peak
    print(
        f"{kind}: peak {peak:.0f} /s, kept {kept:.0%}, {memory:.0f} MB, results {flooded['results']},"
        f" {flooded['lost']} lost; p99 of a Diameter peer {beside['latency_ms']['p99']:.0f} ms",
        flush=True,
    )
    require_all_served(beside)
    return kept, memory


def http_overload(new_lab: NewLab) -> None:
    """The rule: of five floods at twice the peak, the median keeps 80% of it, and memory grows by under a tenth."""
    misses = []
    # Few subscribers, so that stored bootstraps do not pass for a leak.
    few = CARDS.replace(f"--ues {SUBSCRIBERS}", "--ues 10000")
    for kind, to, options in (("ub", "ub", few), ("nbsp", "h2c", f"{PUSHES} --connections 16")):
        with new_lab() as lab:
            lab.hss()
            node = lab.bsf()
            for _ in range(4):
                lab.start(0, ["sh", "-c", "while :; do :; done"])
            kept, memory = zip(*(http_round(lab, node, kind, to, options) for _ in range(5)), strict=True)
        print(f"{kind}: median {statistics.median(kept):.0%} of the peak")
        misses += [f"80% of the peak on {kind}"] * (statistics.median(kept) < 0.8)
        misses += [f"flat memory on {kind}"] * (max(memory[2:]) > 1.1 * max(memory[:2]))
    require(not misses, misses)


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
    runs = {run.__name__: run for run in (interfaces, trickle, scaling, overload, http_overload, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="+", choices=runs)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.run:
            runs[name](lambda: Lab(arguments.binary.resolve(), Path(folder)))


if __name__ == "__main__":
    main()
