//! Stands before a correct node's Ub, and makes it break one rule.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use super::ALICE;
use super::go_between::Fault::{self, Ub};
use super::go_between::serving;

/// A request, and the way to the correct node.
pub struct Call {
    pub request: String,
    /// It is the first on its connection.
    is_first: bool,
    node: u16,
}

/// Gives the response to a request.
pub type Server = fn(&Call) -> String;

/// What was sent when, from where to where.
pub type Traffic = Vec<(Duration, SocketAddr, SocketAddr, Vec<u8>)>;

const ACCEPTED: &str = "the request was not refused";
const REFUSED: &str = "it is 403 Forbidden, not";
const NO_NONCE: [&str; 2] = [r#", nonce=""#, r#", nonce="", was=""#];
/// RAND and AUTN of TS 35.208's first test set.
const FIXED_NONCE: &str = "I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M=";

#[rustfmt::skip]
pub const FAULTS: &[(&str, Fault, &str)] = &[
    ("ub.challenge", Ub(|call| call.pass().replace("AKAv1-MD5", "MD5")), "algorithm: it is MD5"),
    ("ub.challenge", Ub(|call| set(&call.pass(), r#" nonce=""#, "\"", "c2hvcnQ=")), "not RAND and AUTN"),
    ("ub.qop", Ub(|call| call.pass().replace("auth-int", "auth")), "qop: it is auth,"),
    ("ub.autn", Ub(|call| spoil(&call.pass(), r#" nonce=""#, 40)), "the MAC in AUTN is wrong"),
    ("ub.fresh-vector", Ub(|call| set(&call.pass(), r#" nonce=""#, "\"", FIXED_NONCE)), "two challenges have the same"),
    ("ub.granted", Ub(|call| call.refuse_if(call.has("cnonce"))), REFUSED),
    ("ub.realm", Ub(|call| set(&call.pass(), "==@", "<", "other.example")), "which is neither"),
    ("ub.rspauth", Ub(|call| call.pass().replace("rspauth", "rsp")), "rspauth: it is missing"),
    ("ub.rspauth", Ub(|call| call.pass().replace("<btid>", " <btid>")), "another password or body"),
    ("ub.info", Ub(|call| spoil(&call.pass(), "cnonce=\"", 0)), "cnonce: it is not the request's"),
    ("ub.document", Ub(|call| call.pass().replace("uri:3gpp-gba", "uri:other")), "its root is not"),
    ("ub.document", Ub(|call| call.pass().replace("lifetime>", "expiry>")), "its elements are not"),
    ("ub.content-type", Ub(|call| call.pass().replace("vnd.3gpp.bsf+xml", "xml")), "Content-Type:"),
    ("ub.btid", Ub(|call| spoil(&call.pass(), "<btid>", 0)), "not the challenge's"),
    ("ub.btid", Ub(|call| set(&call.pass(), "<btid>", "@", "17")), "not of the form"),
    ("ub.lifetime", Ub(|call| call.pass().replace("Z</", "+01:00</")), "ends in Z"),
    ("ub.lifetime", Ub(|call| set(&call.pass(), "<lifetime>", "-", "2001")), "has passed"),
    ("ub.absolute-uri", Ub(|call| call.refuse_if(call.has("uri=\"http"))), REFUSED),
    ("ub.new-connection", Ub(|call| call.refuse_if(call.is_first && call.has("cnonce"))), REFUSED),
    ("ub.resync", Ub(|call| if call.has("auts=") { call.as_first() } else { call.pass() }), "stale too"),
    ("ub.gba-u", Ub(|call| call.refuse_if(call.has("cnonce"))), REFUSED),
    ("ub.gba-u", Fault::Subscribed(",GBA_U,sip:alice@home.example tel:+15550100001,guss.xml,", ",GBA,sip:alice@home.example,,"), "is GBA_ME"),
    ("ub.server", Ub(|call| call.pass().replace("3gpp-gba-tmpi", "")), "lacks the token"),
    ("ub.tmpi", Ub(|call| call.refuse_if(call.has("@tmpi."))), REFUSED),

    ("ub.wrong-response", Ub(accepts_all), ACCEPTED),
    ("ub.wrong-response", Ub(|call| call.pass().replace("authentication failed", "<a><btid>a@b</btid></a><!--").replace("wrong\n", "-->")), "must not carry it"),
    ("ub.new-challenge", Ub(|call| set(&call.as_first(), r#" nonce=""#, "\"", FIXED_NONCE)), "the challenge that failed"),
    ("ub.empty-password", Ub(accepts_all), ACCEPTED),
    ("ub.no-integrity", Ub(accepts_all), ACCEPTED),
    ("ub.other-user", Ub(accepts_all), ACCEPTED),
    ("ub.other-realm", Ub(accepts_all), ACCEPTED),
    ("ub.replay", Ub(accepts_all), ACCEPTED),
    ("ub.gba-u-res", Ub(accepts_all), ACCEPTED),
    ("ub.unknown-impi", Ub(takes_all_for_alice), "not an error"),
    ("ub.unknown-tmpi", Ub(takes_all_for_alice), "not an error"),
    ("ub.gives-up", Ub(Call::as_first), "still a challenge"),
];

pub fn accepts_all(call: &Call) -> String {
    if call.has("cnonce") { set(&call.pass(), "HTTP/1.1 ", "\r", "200 OK") } else { call.pass() }
}

pub fn takes_all_for_alice(call: &Call) -> String {
    call.send(&set(&call.request, "username=\"", "\"", ALICE))
}

/// Replaces what stands between `before` and `after`, if they are there.
pub fn set(text: &str, before: &str, after: &str, new: &str) -> String {
    let parts = text.split_once(before).and_then(|(start, rest)| Some((start, rest.split_once(after)?.1)));
    parts.map_or(text.into(), |(start, end)| [start, before, new, after, end].concat())
}

/// Changes the digit, of hex or base64, that is `distance` places behind `before`.
pub fn spoil(text: &str, before: &str, distance: usize) -> String {
    let Some(place) = text.find(before).map(|start| start + before.len() + distance) else { return text.into() };
    [&text[..place], if text[place..].starts_with('1') { "2" } else { "1" }, &text[place + 1..]].concat()
}

impl Call {
    pub fn has(&self, part: &str) -> bool {
        self.request.contains(part)
    }

    pub fn pass(&self) -> String {
        self.send(&self.request)
    }

    /// The node is made to overlook the nonce.
    pub fn as_first(&self) -> String {
        self.send(&self.request.replace(NO_NONCE[0], NO_NONCE[1]))
    }

    pub fn refuse_if(&self, is_refused: bool) -> String {
        if is_refused { "HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n".into() } else { self.pass() }
    }

    pub fn send(&self, request: &str) -> String {
        let mut node = TcpStream::connect(("127.0.0.1", self.node)).unwrap();
        node.write_all(request.replacen("\r\n", "\r\nConnection: close\r\n", 1).as_bytes()).unwrap();
        let mut response = String::new();
        node.read_to_string(&mut response).unwrap();
        response.split_inclusive("\r\n").filter(|line| !line.eq_ignore_ascii_case("connection: close\r\n")).collect()
    }
}

/// Runs `work` with a port on which `server` stands before the Ub at `node`, and returns all that passed there.
pub fn with_server<T>(node: u16, server: Server, work: impl FnOnce(u16) -> T) -> (T, Traffic) {
    let traffic = Mutex::new(Traffic::new());
    let note = |from, to, text: &str| {
        traffic.lock().unwrap().push((SystemTime::UNIX_EPOCH.elapsed().unwrap(), from, to, text.into()));
    };
    let serve = |mut stream: &TcpStream| {
        let (handset, bsf) = (stream.peer_addr().unwrap(), stream.local_addr().unwrap());
        let (mut request, mut is_first) = (String::new(), true);
        for line in BufReader::new(stream).lines().map_while(Result::ok) {
            request += &format!("{line}\r\n");
            if line.is_empty() {
                note(handset, bsf, &request);
                let response = server(&Call { request: std::mem::take(&mut request), is_first, node });
                let length = response.split_once("\r\n\r\n").unwrap().1.len();
                let response = set(&response, "ength: ", "\r", &length.to_string());
                note(bsf, handset, &response);
                _ = stream.write_all(response.as_bytes());
                is_first = false;
            }
        }
    };
    let done = serving(serve, work);
    (done, traffic.into_inner().unwrap())
}
