//! Finds Diameter messages in captures, and records them.
//!
//! [`Reader`] streams a pcap or pcapng file, gzipped or not, or hex text. It opens tunnels, reassembles IP
//! fragments, TCP and SCTP, recognises Diameter by its content on any port, and holds a bounded amount of memory. It
//! knows only the framing of Diameter: a [`Message`] may still be malformed. [`Recorder`] writes messages to a pcap
//! file.
//!
//! ```
//! use bsf_capture::{Event, Reader};
//!
//! let log = "sent: 01000020 80000118 00000000 00000001 00000002 00000108 4000000c 686f7374";
//! let events: Vec<Event> = Reader::new(log.as_bytes())?.collect::<Result<_, _>>()?;
//! assert!(matches!(&events[..], [Event::Message(message)] if message.bytes.len() == 32));
//! # Ok::<(), bsf_capture::Error>(())
//! ```

mod chunks;
mod event;
mod exported;
mod file;
mod flow;
mod flows;
mod foreign;
mod fragments;
mod framer;
mod hex;
mod hop;
mod http;
mod input;
mod layers;
mod packet;
mod reader;
mod recorder;
mod repeats;
mod sequence;

pub use event::{Error, Event, Message, Problem, Traffic, Warning};
pub use hop::{Hop, Transport};
pub use http::{HttpMessage, HttpStart};
pub use reader::{Reader, WithHttp};
pub use recorder::{Recorder, create_private};
