"""Gets vectors over SCTP, through two of Osmocom's osmo-stp, from an HLR that pycrate encodes.

It uses fixed ports on loopback, so run it in a network namespace of its own.
"""

import json
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import hlr

GATEWAYS = [("127.0.1.1", 2905), ("127.0.1.2", 2905)]
BSF_ADDRESS, HLR_ADDRESS = "127.0.2.1", "127.0.3.1"
NAF = ["--to", "tcp://127.0.0.1:3868", "--host", "naf.home.example", "--naf", "push.home.example", "--timeout", "120s"]
LOAD, KILL_AFTER = 200, 60

# osmo-stp translates no global titles, so it routes on the HLR's point code, and the titles pass through.
STP = f"""log stderr
 logging level set-all notice
line vty
 no login
 bind {{address}}
cs7 instance 0
 point-code 0.1.0
 asp bsf 2906 2905 m3ua
  local-ip {{address}}
  remote-ip {BSF_ADDRESS}
 asp hlr 0 2905 m3ua
  local-ip {{address}}
  remote-ip {HLR_ADDRESS}
 as bsf m3ua
  asp bsf
  traffic-mode loadshare
  routing-key 10 0.0.1
 as hlr m3ua
  asp hlr
  routing-key {hlr.ROUTING_CONTEXT} 0.0.2
 route-table system
  update route 0.0.1 7.255.7 linkset bsf
  update route 0.0.2 7.255.7 linkset hlr
 listen m3ua 2905
  local-ip {{address}}
  accept-asp-connections pre-configured
"""

# The timers leave room for an emulated machine.
NODE = """
node = { host = "bsf.home.example", realm = "home.example", listen = ["tcp://127.0.0.1:3868"], timeout = "45s" }
admin = { listen = "127.0.0.1:9868" }
bsf = {}
peer = [{ host = "naf.home.example", from = ["127.0.0.1"] }]
naf = [{ host = "naf.home.example", fqdns = ["push.home.example"], push = true }]
source = [{ interface = "hlr", point_code = "0-0-2", e214 = { 00101 = "1555" } }]
[ss7]
point_code = "0-0-1"
global_title = "15550199"
heartbeat = "1s"
ack_timeout = "10s"
""" + "".join(
    f"""[[ss7.gateway]]
connect = "sctp://{address}"
bind = "{BSF_ADDRESS}"
bind_port = 2906
routing_context = 10
traffic_mode = "loadshare"
"""
    for address, _ in GATEWAYS
)


def expect(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise AssertionError(f"{what}: expected {expected!r}, found {found!r}")
    print("ok:", what, flush=True)


class Network:
    """The gateways, the HLR and the node. Their logs go to standard error."""

    def __init__(self, binary: str, folder: Path, stack: ExitStack) -> None:
        self.binary, self.folder, self.stack = binary, folder, stack
        self.gateways = [self.start_gateway(number) for number in range(len(GATEWAYS))]
        self.hlr = self.start_hlr(GATEWAYS)
        (folder / "bsf.toml").write_text(NODE)
        self.start(binary, "serve", "--config", "bsf.toml")

    def start(self, *command: str, output: int | None = None) -> subprocess.Popen[bytes]:
        process = self.stack.enter_context(subprocess.Popen(command, cwd=self.folder, stdout=output))
        self.stack.callback(process.kill)
        return process

    def start_gateway(self, number: int) -> subprocess.Popen[bytes]:
        (self.folder / f"stp{number}.cfg").write_text(STP.format(address=GATEWAYS[number][0]))
        return self.start("osmo-stp", "-c", f"stp{number}.cfg")

    def start_hlr(self, gateways: list[tuple[str, int]]) -> hlr.Hlr:
        for _ in range(60):
            try:
                return hlr.Hlr(HLR_ADDRESS, gateways)
            except ConnectionRefusedError:
                time.sleep(1)
        raise TimeoutError("osmo-stp does not listen")

    def run(self, *arguments: str) -> Any:
        process = self.start(self.binary, *arguments, "--json", output=subprocess.PIPE)
        self.hlr.serve_until(f"`{arguments[0]}` to end", lambda: process.poll() is not None)
        return json.loads(process.communicate()[0])

    def wait_for_ways(self, what: str, expected: list[bool]) -> None:
        def ways() -> list[bool]:
            try:
                with urllib.request.urlopen("http://127.0.0.1:9868/status", timeout=60) as status:
                    return [way["connected"] for way in json.load(status)["sources"]]
            except OSError:
                return []

        self.hlr.serve_until(what, lambda: ways() == expected)
        print("ok:", what, flush=True)

    def expect_key(self, what: str, ue: str, imsi: str, *options: str) -> hlr.Request:
        pushed = self.run("push", *NAF, "--ue", ue, *options)
        impi = f"{imsi}@ims.mnc001.mcc001.3gppnetwork.org"
        opened = self.run("gpi", "open", pushed["gpi"], "--impi", impi, "--k", hlr.K, "--opc", hlr.OPC)
        expect(f"the card and the NAF share a key, {what}", opened["ks_naf"], pushed["ks_naf"])
        return self.hlr.requests[-1]


def check_answers(network: Network) -> None:
    request = network.expect_key("from one End", hlr.PLAIN, hlr.PLAIN)
    title = request.called["GT"].get_alt()
    expect("the E.214 title", (title["NumberingPlan"].get_val(), title.get_addr()), (7, "15550000000001"))
    expect("the application context", request.context, (0, 4, 0, 0, 1, 0, 14, 3))
    asked = [request.argument[name] for name in ("numberOfRequestedVectors", "requestingNodeType")]
    expect("what is asked for", asked, [1, "bsf"])
    network.expect_key("from a result in parts", hlr.IN_PARTS, hlr.IN_PARTS)
    network.expect_key("from SCCP segments", hlr.IN_SEGMENTS, hlr.IN_SEGMENTS)
    rand, auts = bytes(range(16)), bytes(range(14))
    request = network.expect_key("by MSISDN", f"tel:+{hlr.MSISDN}", hlr.PLAIN, "--resync", (rand + auts).hex())
    expect("the resynchronisation", request.argument["re-synchronisationInfo"], {"rand": rand, "auts": auts})
    for what, ue, result in [
        ("a triplet, which cannot be pushed", hlr.SIM, 5402),
        ("systemFailure", hlr.FAILING, 5012),
        ("an abort for lack of resources", hlr.ABORTED, 3004),
        ("unknownSubscriber", hlr.UNKNOWN, 5401),
    ]:
        expect(f"the result of {what}", network.run("push", *NAF, "--ue", ue)["result"], result)


def check_failover(network: Network) -> None:
    before = len(network.hlr.requests)

    def kill_the_first(request: hlr.Request) -> None:
        if request.gateway == 0 and len(network.hlr.requests) > before + KILL_AFTER:
            network.gateways[0].kill()
            network.gateways[0].wait()

    network.hlr.on_request = kill_the_first
    report = network.run("load", "zpn", *NAF, "--ue", hlr.PLAIN, "--requests", str(LOAD), "--in-flight", "8")
    network.hlr.on_request = lambda _: None
    expect("a gateway was killed under load", network.gateways[0].poll(), -9)
    expect("no request was lost", report["results"], {"2001": LOAD})
    repeated = len(network.hlr.requests) - before - LOAD
    expect(f"the HLR was asked again, {repeated} times", repeated > 0, True)
    network.wait_for_ways("the killed gateway is out of reach", [False, True])

    network.hlr.leave(network.hlr.associations[0])
    network.wait_for_ways("without the HLR, its destination is unavailable", [False, False])
    expect("the result without a way", network.run("push", *NAF, "--ue", hlr.PLAIN)["result"], 3002)
    network.start_gateway(0)
    network.hlr = network.start_hlr(GATEWAYS)
    network.wait_for_ways("the gateway and the destination are back", [True, True])
    network.expect_key("after all that", hlr.PLAIN, hlr.PLAIN)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        network = Network(str(Path(sys.argv[1]).resolve()), Path(folder), stack)
        network.wait_for_ways("both gateways are active", [True, True])
        check_answers(network)
        check_failover(network)


if __name__ == "__main__":
    main()
