"""Checks what bsf-node sends on the 5G side, as server and as client, against 3GPP's OpenAPI files."""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from contract import Contract, Exchange
from scenario import Scenario, ScenarioError

# What the scenario must have brought about, or the check would pass for want of anything to judge.
EXPECTED = {
    *(f"POST nbsp-gba {status}" for status in (200, 400, 401, 403, 404, 413, 415, 502, 504)),
    *(f"POST nhss-gba-ueau {status}" for status in (200, 403, 404)),
    "GET nhss-gba-sdm 200",
    "GET nhss-gba-sdm 404",
    "POST nudm-ueau 200",
    "PUT nnrf-nfm 201",
    "PATCH nnrf-nfm 204",
    "DELETE nnrf-nfm 204",
    "GET nnrf-disc 200",
    "POST oauth2 200",
}

SELECTORS = ("supi", "imsi", "ims-private-identity", "ims-public-identity", "msisdn")

# Changes to real exchanges, each of which the validator must refuse: the kind, the part, and old and new text.
SPOILED = [
    ("POST nbsp-gba 200", "response", '"meKeyMaterial":"', '"meKeyMaterial":"0'),
    ("POST nbsp-gba 200", "response", '"keyExpiryTime":"', '"keyExpiryTime":"at '),
    ("POST nbsp-gba 200", "response", '"ueIds"', '"uids"'),
    ("POST nbsp-gba 200", "request", '"ptId"', '"ptid"'),
    ("POST nbsp-gba 400", "response", '"param"', '"name"'),
    ("POST nhss-gba-ueau 200", "request", '"DIGEST_AKAV1_MD5"', "1"),
    ("POST nhss-gba-ueau 200", "response", '"ck":"', '"ck":"x'),
    ("POST nhss-gba-ueau 200", "target", "/impu-", "/"),
    ("GET nhss-gba-sdm 200", "response", '"gsType"', '"type"'),
    ("POST nudm-ueau 200", "request", '"authType"', '"type"'),
    ("PUT nnrf-nfm 201", "request", '"apiFullVersion"', '"version"'),
    ("PATCH nnrf-nfm 204", "request", '"path"', '"at"'),
    ("GET nnrf-disc 200", "target", "requester-nf-type", "requester"),
    ("POST oauth2 200", "request", "client_credentials", "password"),
]


def kind(exchange: Exchange) -> str:
    """Name the method, service and status."""
    return f"{exchange.method} {exchange.service} {exchange.status}"


def faults(contract: Contract, exchange: Exchange) -> Iterator[str]:
    """Judge the response, and the request too if the program made it."""
    is_ours = "httpx" not in exchange.request_headers["user-agent"]
    if is_ours and (fault := contract.request_fault(exchange)):
        yield f"request {exchange.method} {exchange.target}: {fault}"
    if fault := contract.response_fault(exchange):
        yield f"response to {exchange.method} {exchange.target}: {fault}"


def spoil(exchange: Exchange, part: str, old: str, new: str) -> Exchange:
    """Replace text in one part."""
    match part:
        case "request":
            return replace(exchange, request_body=exchange.request_body.replace(old.encode(), new.encode()))
        case "response":
            return replace(exchange, response_body=exchange.response_body.replace(old.encode(), new.encode()))
        case _:
            return replace(exchange, target=exchange.target.replace(old, new))


def judge(contract: Contract, exchanges: list[Exchange]) -> Iterator[str]:
    """Find all that is wrong: in the exchanges, in their coverage, and in the validator's own sight."""
    for exchange in exchanges:
        yield from faults(contract, exchange)
    first = {kind(exchange): exchange for exchange in reversed(exchanges)}
    for missing in sorted(EXPECTED - first.keys()):
        yield f"never seen: {missing}"
    for selector in SELECTORS:
        if not any(f"&{selector}=" in exchange.target for exchange in exchanges):
            yield f"never seen: a discovery by {selector}"
    for name, part, old, new in SPOILED:
        if name in first and not any(faults(contract, spoil(first[name], part, old, new))):
            yield f"the validator passed {name} with {new} for {old} in its {part}"


def main() -> int:
    """Return 1 if there is a fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the bsf-node to check")
    parser.add_argument("openapi", type=Path, help="the folder of OpenAPI files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            contract = Contract(arguments.openapi, Path(scratch))
            exchanges = Scenario(arguments.binary.resolve(), Path(scratch)).play()
        except (OSError, ScenarioError) as error:
            sys.exit(f"error: {error}")
        found = list(judge(contract, exchanges))
    for name, count in sorted(Counter(map(kind, exchanges)).items()):
        print(f"{count:4}  {name}")
    for fault in found:
        print(f"FAULT {fault}")
    print(f"{len(exchanges)} exchanges and {len(SPOILED)} spoiled ones judged: {len(found)} faults")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
