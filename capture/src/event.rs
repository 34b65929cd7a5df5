//! What a [`Reader`](crate::Reader) yields.

use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;

use crate::hop::{Hop, Stamp};
use crate::http::HttpMessage;

/// One thing found in a capture.
#[derive(Clone, Debug)]
pub enum Event {
    /// A Diameter message.
    Message(Message),
    /// Something that could not be read. Reading goes on where it can.
    Warning(Warning),
}

/// One thing found by [`Reader::with_http`](crate::Reader::with_http).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Traffic {
    /// A Diameter message.
    Diameter(Message),
    /// An HTTP/1.x message.
    Http(Box<HttpMessage>),
    /// Something that could not be read. Reading goes on where it can.
    Warning(Warning),
}

/// The octets of one Diameter message, and where they were seen.
#[derive(Clone)]
#[non_exhaustive]
pub struct Message {
    /// The frame that completed it, counted from 1 as Wireshark does; in hex text, the line.
    pub frame: u64,
    /// Since the Unix epoch. Hex text has none.
    pub time: Option<Duration>,
    /// Who sent it to whom. Hex text has none, unless it dumps whole frames.
    pub hop: Option<Hop>,
    /// At least the 20 octets of a header.
    pub bytes: Bytes,
}

/// Leaves the octets out, for they may hold keys.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message").field("frame", &self.frame).field("hop", &self.hop).finish_non_exhaustive()
    }
}

/// A [`Problem`], and where it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Warning {
    /// The frame or line, unless it concerns the whole file.
    pub frame: Option<u64>,
    /// The connection, if it concerns one.
    pub hop: Option<Hop>,
    /// What is wrong.
    pub problem: Problem,
    /// Whether `frame` is a line.
    pub(crate) in_text: bool,
    /// How many frames it concerns, if `problem` does not say.
    count: Option<u64>,
}

impl Warning {
    pub(crate) fn of_file(problem: Problem) -> Self {
        Self { frame: None, hop: None, problem, in_text: false, count: None }
    }

    pub(crate) fn of_link(link_type: u32, frames: u64) -> Self {
        Self { count: Some(frames), ..Self::of_file(Problem::LinkType(link_type)) }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = if self.in_text { "line" } else { "frame" };
        match (self.frame, self.hop, self.count) {
            (Some(frame), Some(hop), _) => write!(f, "{unit} {frame}, {hop}: ")?,
            (Some(frame), None, _) => write!(f, "{unit} {frame}: ")?,
            (None, _, Some(count)) => write!(f, "{count} ")?,
            (None, _, None) => {}
        }
        self.problem.fmt(f)
    }
}

/// Why part of a capture gave no messages.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The file ends inside a record.
    #[error("the capture is truncated after frame {0}{hint}", hint = variant_hint(*.0))]
    Truncated(u64),
    /// A record, or the compression, makes no sense.
    #[error("the capture is damaged after frame {0}, and the rest cannot be read{hint}", hint = variant_hint(*.0))]
    Damaged(u64),
    /// So many frames were longer than the snapshot length.
    #[error("{0} frame(s) were truncated by the snapshot length; capture whole packets (tcpdump -s 0)")]
    Snapped(u64),
    /// Frames have a link type that is not known, and no IP packet was found in them.
    #[error("frame(s) of link type {0} are skipped: that type is not known here, and no IP packet was found in them")]
    LinkType(u32),
    /// TCP octets or SCTP chunks were never captured.
    #[error("a gap: {0} {1} missing from the capture")]
    Gap(u64, &'static str),
    /// Octets between messages.
    #[error("{0} octet(s) skipped: a malformed message, or the rest of one that began earlier")]
    Skipped(u64),
    /// A message's end is missing.
    #[error("a message is truncated: only {have} of its {length} octets are there")]
    Incomplete {
        /// The octets seen.
        have: usize,
        /// The length in its header.
        length: usize,
    },
    /// Besides the messages found, so many directions of Diameter connections are encrypted.
    #[error("some Diameter is encrypted ({0} one-way stream(s) of TLS or DTLS), and is left out")]
    Encrypted(u64),
    /// No message was found, but TLS, DTLS or IPsec was.
    #[error(
        "no Diameter in the clear: the capture holds encrypted traffic (TLS, DTLS or IPsec); \
         record at one end instead, as `bsf-node serve --pcap FILE` does"
    )]
    OnlyEncrypted,
    /// No message was found in so many frames.
    #[error("no Diameter in the capture's {0} frame(s)")]
    NoDiameter(u64),
    /// The input is no capture file, and no message was found in it as text.
    #[error(
        "no Diameter: this is neither a pcap or pcapng file, nor the hex of a Diameter message; \
         if Wireshark opens it, {CONVERT}"
    )]
    NotACapture,
    /// So many messages of a text stand in its comments, and were not read.
    #[error("{0} message(s) are skipped: they are on lines that start with `#` or `//`, which are comments")]
    CommentedOut(u64),
    /// Frames that might hold Diameter could not be read.
    #[error("{frames} frame(s) are skipped: {reason}")]
    #[non_exhaustive]
    Unread {
        /// How many.
        frames: u64,
        /// Why, in words.
        reason: &'static str,
    },
}

const CONVERT: &str = "convert it with `editcap -F pcapng FILE NEW.pcapng` (add `-T ether` if it refuses)";

/// Nokia's and Red Hat's pcap files have the usual magic number and longer records, so they fail at the second.
fn variant_hint(frames: u64) -> String {
    if frames == 1 { format!("; if it is a vendor's variant of pcap, {CONVERT}") } else { String::new() }
}

impl Problem {
    /// Whether it says that the input held no message at all. Such a warning comes last.
    pub fn is_empty_result(&self) -> bool {
        matches!(self, Self::OnlyEncrypted | Self::NoDiameter(_) | Self::NotACapture)
    }
}

/// Why reading stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is packed with something other than gzip.
    #[error("the file is packed with {0}; unpack it first (only gzip is read directly)")]
    Packed(&'static str),
    /// The input is a capture in a format that is not read.
    #[error("this capture is in the format of {0}, and only pcap and pcapng are read; {CONVERT}")]
    OtherFormat(&'static str),
    /// A line of text is too long to be taken as hex.
    #[error("line {0} is longer than 8 MiB; if it is hex, break it into shorter lines")]
    LongLine(u64),
}

/// Collects the events of one place in the capture.
pub(crate) struct Sink<'a> {
    pub stamp: Stamp,
    pub hop: Option<Hop>,
    pub events: &'a mut Vec<Traffic>,
}

impl Sink<'_> {
    pub fn message(&mut self, bytes: &[u8]) {
        let Stamp { frame, time } = self.stamp;
        self.events.push(Traffic::Diameter(Message {
            frame,
            time,
            hop: self.hop,
            bytes: Bytes::copy_from_slice(bytes),
        }));
    }

    pub fn warn(&mut self, problem: Problem) {
        let warning = Warning { frame: Some(self.stamp.frame), hop: self.hop, ..Warning::of_file(problem) };
        self.events.push(Traffic::Warning(warning));
    }
}
