//! Cuts one direction of a TCP connection into HTTP/1.x messages (RFC 9112).

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use httparse::Status;

use crate::hop::{Hop, Stamp};

/// For a head, and for the line before a chunk.
const MAX_HEAD: usize = 64 << 10;
const MAX_HEADERS: usize = 128;
const MAX_BODY: usize = 256 << 10;

/// An HTTP/1.0 or HTTP/1.1 request or response, and where it was seen.
///
/// A message whose head passes 64 KiB or 128 fields is not recognised.
#[derive(Clone)]
#[non_exhaustive]
pub struct HttpMessage {
    /// The frame that completed it, counted from 1.
    pub frame: u64,
    /// Since the Unix epoch.
    pub time: Option<Duration>,
    /// Who sent it to whom.
    pub hop: Hop,
    /// Its first line.
    pub start: HttpStart,
    /// Names and values, as they were sent and in their order.
    pub headers: Vec<(String, Vec<u8>)>,
    /// Without chunked framing, but still in its Content-Encoding. At most 256 KiB are kept.
    pub body: Bytes,
    /// Whether `body` is only the start: the rest was not captured, or passed the limit.
    pub truncated: bool,
}

/// The first line of an [`HttpMessage`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HttpStart {
    /// A request line.
    Request {
        /// Such as `GET`.
        method: String,
        /// Such as `/`.
        target: String,
    },
    /// A status line.
    Response {
        /// Such as 401.
        status: u16,
        /// Such as `Unauthorized`.
        reason: String,
    },
}

impl HttpMessage {
    /// The value of the first field of this name, in any case.
    pub fn header(&self, name: &str) -> Option<&[u8]> {
        self.headers.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| &value[..])
    }

    pub(crate) fn size(&self) -> usize {
        let start = match &self.start {
            HttpStart::Request { method, target } => method.len() + target.len(),
            HttpStart::Response { reason, .. } => reason.len(),
        };
        let fields = self.headers.iter().map(|field| size_of_val(field) + field.0.len() + field.1.len());
        start + fields.sum::<usize>() + self.body.len()
    }

    /// How its body is delimited (RFC 9112 §6.3).
    fn framing(&self) -> Expect {
        let text = |name| self.header(name).and_then(|value| str::from_utf8(value).ok()).map(str::trim);
        let chunked =
            text("transfer-encoding").is_some_and(|codings| codings.to_ascii_lowercase().ends_with("chunked"));
        match (&self.start, text("content-length").and_then(|length| length.parse().ok())) {
            (HttpStart::Response { status: 100..200 | 204 | 304, .. }, _) => Expect::Octets(0),
            _ if chunked => Expect::ChunkSize,
            (_, Some(length)) => Expect::Octets(length),
            (HttpStart::Request { .. }, None) => Expect::Octets(0),
            (HttpStart::Response { .. }, None) => Expect::Close,
        }
    }
}

/// Leaves out the fields and the body, for they may hold credentials.
impl fmt::Debug for HttpMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpMessage").field("frame", &self.frame).field("hop", &self.hop).finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expect {
    Octets(u64),
    Close,
    ChunkSize,
    Chunk(u64),
    Trailer,
}

/// A message whose head has been read.
struct Open {
    message: HttpMessage,
    head_size: usize,
    body: Vec<u8>,
    expect: Expect,
}

/// After anything that is not HTTP, it looks for a message at the start of each segment.
#[derive(Default)]
pub(crate) struct HttpFramer {
    /// An unfinished head or line.
    text: Vec<u8>,
    open: Option<Open>,
}

impl HttpFramer {
    pub fn held(&self) -> usize {
        self.text.capacity() + self.open.as_ref().map_or(0, |open| open.head_size + open.body.capacity())
    }

    pub fn push(&mut self, mut data: &[u8], stamp: Stamp, hop: Hop, found: &mut impl FnMut(HttpMessage)) {
        while !data.is_empty() {
            data = match self.open.take() {
                None => self.head(data, stamp, hop),
                // The answer to HEAD announces a body and has none.
                Some(open) if open.body.is_empty() && open.is_response() && data.starts_with(b"HTTP/1.") => {
                    found(open.finish(true));
                    continue;
                }
                Some(open) => self.body(open, data, stamp, found),
            };
            if let Some(open) = self.open.take_if(|open| open.expect == Expect::Octets(0)) {
                found(open.finish(true));
            }
        }
    }

    /// No more octets follow these. `closed` says that the sender ended the stream here.
    pub fn interrupt(&mut self, closed: bool) -> Option<HttpMessage> {
        self.text = Vec::new();
        let open = self.open.take()?;
        let whole = closed && open.expect == Expect::Close;
        Some(open.finish(whole))
    }

    /// Returns what follows the head.
    fn head<'a>(&mut self, data: &'a [u8], stamp: Stamp, hop: Hop) -> &'a [u8] {
        let before = self.text.len();
        if before == 0 && !matches!(data, [b'A'..=b'Z' | b'\r' | b'\n', ..]) {
            return &[];
        }
        self.text.extend_from_slice(&data[..data.len().min(MAX_HEAD - before)]);
        let parsed = if before == 0 || data.contains(&b'\n') {
            parse_head(&self.text, stamp, hop)
        } else {
            Some(Status::Partial)
        };
        match parsed {
            Some(Status::Complete((length, message))) => {
                self.text = Vec::new();
                self.open =
                    Some(Open { expect: message.framing(), head_size: message.size(), message, body: Vec::new() });
                &data[length.saturating_sub(before)..]
            }
            Some(Status::Partial) if self.text.len() < MAX_HEAD && !self.text.trim_ascii_start().is_empty() => &[],
            // What was held may have been the end of a body whose start was not seen.
            _ => {
                self.text = Vec::new();
                if before > 0 { data } else { &[] }
            }
        }
    }

    /// Reads one run of the body or one line of its framing, and returns what follows.
    fn body<'a>(
        &mut self,
        mut open: Open,
        data: &'a [u8],
        stamp: Stamp,
        found: &mut impl FnMut(HttpMessage),
    ) -> &'a [u8] {
        (open.message.frame, open.message.time) = (stamp.frame, stamp.time);
        let (next, used) = match open.expect {
            Expect::Close => (Some(Expect::Close), open.keep(data, u64::MAX)),
            Expect::Octets(left) => {
                let used = open.keep(data, left);
                (Some(Expect::Octets(left - used as u64)), used)
            }
            Expect::Chunk(left) => {
                let used = open.keep(data, left);
                (Some(if used as u64 == left { Expect::ChunkSize } else { Expect::Chunk(left - used as u64) }), used)
            }
            Expect::ChunkSize | Expect::Trailer => {
                let used = memchr::memchr(b'\n', data).map_or(data.len(), |end| end + 1);
                self.text.extend_from_slice(&data[..used]);
                (self.after_line(open.expect), used)
            }
        };
        match next {
            Some(expect) => self.open = Some(Open { expect, ..open }),
            None => found(open.finish(false)),
        }
        &data[used..]
    }

    /// What comes after the line of chunked framing that is held; nothing if that line is malformed.
    fn after_line(&mut self, expect: Expect) -> Option<Expect> {
        if !self.text.ends_with(b"\n") && self.text.len() < MAX_HEAD {
            return Some(expect);
        }
        let line = std::mem::take(&mut self.text);
        Some(match (expect, line.trim_ascii()) {
            (Expect::Trailer, []) => Expect::Octets(0),
            (Expect::Trailer, _) | (_, []) => expect,
            _ => match httparse::parse_chunk_size(&line) {
                Ok(Status::Complete((_, 0))) => Expect::Trailer,
                Ok(Status::Complete((_, size))) => Expect::Chunk(size),
                _ => return None,
            },
        })
    }
}

impl Open {
    fn is_response(&self) -> bool {
        matches!(self.message.start, HttpStart::Response { .. })
    }

    /// Adds up to `wanted` octets to the body, and returns how many there were.
    fn keep(&mut self, data: &[u8], wanted: u64) -> usize {
        let used = wanted.min(data.len() as u64) as usize;
        let kept = used.min(MAX_BODY - self.body.len());
        self.body.extend_from_slice(&data[..kept]);
        self.message.truncated |= kept < used;
        used
    }

    fn finish(self, whole: bool) -> HttpMessage {
        HttpMessage { body: self.body.into(), truncated: self.message.truncated || !whole, ..self.message }
    }
}

/// The length of the head and its message, unless `text` is not HTTP.
fn parse_head(text: &[u8], stamp: Stamp, hop: Hop) -> Option<Status<(usize, HttpMessage)>> {
    // Folded lines (RFC 9112 §5.2) become one, and every octet keeps its place.
    let mut text = text.to_vec();
    for at in 1..text.len().saturating_sub(1) {
        match text[at - 1..] {
            [b'\n', b'\r' | b'\n', ..] if at > 2 => break,
            [b'\r', b'\n', b' ' | b'\t', ..] => text[at - 1..=at].fill(b' '),
            _ => {}
        }
    }
    let mut fields = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let (length, start, fields) = if text.trim_ascii_start().starts_with(b"HTTP/") {
        let mut head = httparse::Response::new(&mut fields);
        let Status::Complete(length) = head.parse(&text).ok()? else { return Some(Status::Partial) };
        (length, HttpStart::Response { status: head.code?, reason: head.reason?.into() }, head.headers)
    } else {
        let mut head = httparse::Request::new(&mut fields);
        let Status::Complete(length) = head.parse(&text).ok()? else { return Some(Status::Partial) };
        (length, HttpStart::Request { method: head.method?.into(), target: head.path?.into() }, head.headers)
    };
    let headers = fields.iter().map(|field| (field.name.into(), field.value.into())).collect();
    let Stamp { frame, time } = stamp;
    let message = HttpMessage { frame, time, hop, start, headers, body: Bytes::new(), truncated: false };
    Some(Status::Complete((length, message)))
}
