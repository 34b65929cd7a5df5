"""One HTTP/2 address for a whole core: it plays the NRF, relays all else, and records every exchange."""

import asyncio
import json
import socket
import threading
import uuid

import httpx
from hypercorn.asyncio import serve
from hypercorn.config import Config
from hypercorn.typing import ASGIReceiveCallable, ASGISendCallable, Scope

from contract import Exchange

SERVICES = {"HSS": ["nhss-gba-ueau", "nhss-gba-sdm"], "UDM": ["nudm-ueau"]}
# A group without ranges makes the program ask for each subscriber.
INFOS: dict[str, dict[str, object]] = {
    "HSS": {"hssInfoList": {"1": {"groupId": "a"}}},
    "UDM": {"udmInfo": {"groupId": "a"}},
}


class Core:
    """The server. Requests for Nbsp go on to the BSF, and those for N65 and N68 to the lab HSS."""

    def __init__(self, bsf: str, hss: str) -> None:
        """Take a port; `start` serves it."""
        self._bsf, self._hss = bsf, hss
        self._client = httpx.AsyncClient(http1=False, http2=True, trust_env=False, timeout=60)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._port: int = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self._port}"
        self.exchanges: list[Exchange] = []

    def start(self) -> None:
        """Serve on a thread of its own, until the process ends."""
        config = Config()
        # A connection that closed under a request would make the program repeat it.
        config.keep_alive_timeout = 3600
        config.bind, config.loglevel = [f"fd://{self._listener.detach()}"], "WARNING"
        server = serve(self._answer, config, shutdown_trigger=asyncio.Event().wait, mode="asgi")
        threading.Thread(target=asyncio.run, args=[server], daemon=True).start()

    async def _answer(self, scope: Scope, receive: ASGIReceiveCallable, send: ASGISendCallable) -> None:
        if scope["type"] != "http":
            return
        body = b""
        while (event := await receive())["type"] == "http.request":
            body += event["body"]
            if not event["more_body"]:
                break
        target = (scope["raw_path"] + b"?" + scope["query_string"]).decode().rstrip("?")
        method, headers = scope["method"], {name.decode(): value.decode() for name, value in scope["headers"]}
        if target.startswith(("/nnrf-", "/oauth2")):
            response = self._as_nrf(method, target, body)
        elif "busy" in target:
            problem = json.dumps({"status": 503, "cause": "NF_CONGESTION"})
            response = httpx.Response(503, text=problem, headers={"content-type": "application/problem+json"})
        else:
            root = self._bsf if target.startswith("/nbsp-gba") else self._hss
            response = await self._client.request(method, root + target, headers=headers, content=body)
        status, content = response.status_code, response.content
        self.exchanges.append(Exchange(method, target, headers, body, status, dict(response.headers), content))
        fields = [(name.lower(), value) for name, value in response.headers.raw]
        await send({"type": "http.response.start", "status": status, "headers": fields})
        await send({"type": "http.response.body", "body": content, "more_body": False})

    def _as_nrf(self, method: str, target: str, body: bytes) -> httpx.Response:
        match method:
            case "PUT":
                granted = json.loads(body) | {"heartBeatTimer": 1}
                return httpx.Response(201, json=granted, headers={"location": self.url + target})
            case "GET":
                profile = self._profile(httpx.URL(target).params["target-nf-type"])
                found = {"validityPeriod": 300, "nfInstances": [profile]}
                return httpx.Response(200, json=found)
            case "POST":
                token = {"access_token": "opaque", "token_type": "Bearer", "expires_in": 3600}
                return httpx.Response(200, json=token, headers={"cache-control": "no-store", "pragma": "no-cache"})
            case _:
                return httpx.Response(204)

    def _profile(self, nf_type: str) -> dict[str, object]:
        common = {
            "versions": [{"apiVersionInUri": "v1", "apiFullVersion": "1.0.0"}],
            "scheme": "http",
            "nfServiceStatus": "REGISTERED",
            "ipEndPoints": [{"port": self._port}],
            "oauth2Required": True,
        }
        return {
            "nfInstanceId": str(uuid.uuid4()),
            "nfType": nf_type,
            "nfStatus": "REGISTERED",
            "ipv4Addresses": ["127.0.0.1"],
            **INFOS[nf_type],
            "nfServices": [common | {"serviceInstanceId": name, "serviceName": name} for name in SERVICES[nf_type]],
        }
