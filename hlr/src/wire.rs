//! M3UA messages on a connection.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;

use diameter::{Endpoint, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};

/// M3UA's payload protocol identifier in SCTP.
pub const PAYLOAD_PROTOCOL: u32 = m3ua::SCTP_PPID;
/// Twice what the longest SCCP message needs.
const MAX_MESSAGE: usize = 8192;
const HEADER: usize = m3ua::CommonHeader::SIZE;
const TRANSFER_CLASS: u8 = 1;
/// RFC 4666 §3.8.1: the octets of an unsupported message that its Error repeats.
const DIAGNOSTIC: usize = 40;

/// Sees each message, with the address of its sender and then of its receiver.
pub type Tap = Arc<dyn Fn(SocketAddr, SocketAddr, &[u8]) + Send + Sync>;

pub(crate) struct Reader {
    stream: ReadHalf<Stream>,
    /// SCTP keeps messages apart. Over TCP only their lengths do.
    has_records: bool,
    buffer: Vec<u8>,
    /// How much of the buffer has been handed out.
    taken: usize,
    seen: Seen,
}

pub(crate) struct Writer {
    stream: WriteHalf<Stream>,
    seen: Seen,
}

struct Seen(Option<Tap>, SocketAddr, SocketAddr);

impl Seen {
    fn note(&self, message: &[u8]) {
        self.0.iter().for_each(|tap| tap(self.1, self.2, message));
    }
}

/// Takes up a connection that was made to, or accepted on, `endpoint`.
pub(crate) fn split(mut stream: Stream, endpoint: &Endpoint, tap: Option<Tap>) -> (Reader, Writer) {
    stream.carry_records(PAYLOAD_PROTOCOL, stream_for);
    let (local, remote) = (stream.local(), stream.remote());
    let (reading, writing) = tokio::io::split(stream);
    let seen = Seen(tap.clone(), remote, local);
    (
        Reader { stream: reading, has_records: endpoint.is_sctp(), buffer: Vec::new(), taken: 0, seen },
        Writer { stream: writing, seen: Seen(tap, local, remote) },
    )
}

impl Reader {
    /// The next message. Nothing is lost if the wait is cancelled.
    pub(crate) async fn next(&mut self) -> io::Result<&[u8]> {
        let length = loop {
            if let Some(length) = self.whole_message()? {
                break length;
            }
            self.buffer.drain(..std::mem::take(&mut self.taken));
            self.buffer.reserve(MAX_MESSAGE);
            if (&mut self.stream).take(MAX_MESSAGE as u64).read_buf(&mut self.buffer).await? == 0 {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the association"));
            }
        };
        let message = &self.buffer[self.taken..][..length];
        self.taken += length;
        self.seen.note(message);
        Ok(message)
    }

    fn whole_message(&mut self) -> io::Result<Option<usize>> {
        if self.has_records {
            return Ok(Some(self.buffer.len() - self.taken).filter(|&length| length > 0));
        }
        // RFC 4666 §3.1.4: the length of the message before may have left out its last padding.
        self.taken += self.buffer[self.taken..].iter().take_while(|&&octet| octet == 0).count();
        let unread = &self.buffer[self.taken..];
        match stated_length(unread) {
            Some(length @ HEADER..=MAX_MESSAGE) => Ok(Some(length).filter(|&length| length <= unread.len())),
            Some(_) => Err(io::Error::new(ErrorKind::InvalidData, "a message's length is not 8 to 8,192 octets")),
            None => Ok(None),
        }
    }
}

impl Writer {
    pub(crate) async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.seen.note(message);
        self.stream.write_all(message).await
    }
}

/// Reads a message, which the crate does without a look at the length in its header. An error is M3UA's Error Code.
pub(crate) fn decode(octets: &[u8]) -> Result<m3ua::M3uaMessage, u32> {
    use m3ua::{M3uaError, error_code};
    let stated = stated_length(octets).filter(|&stated| stated <= octets.len() && octets.len() - stated < 4);
    m3ua::M3uaMessage::decode(&octets[..stated.ok_or(error_code::PROTOCOL_ERROR)?]).map_err(|error| match error {
        M3uaError::InvalidVersion(_) => error_code::INVALID_VERSION,
        M3uaError::InvalidMessageType { class: 0..=4 | 9, .. } => error_code::UNSUPPORTED_MESSAGE_TYPE,
        M3uaError::InvalidMessageType { .. } => error_code::UNSUPPORTED_MESSAGE_CLASS,
        _ => error_code::PARAMETER_FIELD_ERROR,
    })
}

/// The Error message that answers `octets`, unless they are one themselves (RFC 4666 §3.8.1).
pub(crate) fn complaint(octets: &[u8], code: u32) -> Option<m3ua::M3uaMessage> {
    use m3ua::{M3uaMessage, error_code};
    let error = |diagnostic| M3uaMessage::error(code, None, diagnostic);
    (octets.get(2..4) != Some(&[0, 0])).then(|| match code {
        error_code::UNSUPPORTED_MESSAGE_CLASS | error_code::UNSUPPORTED_MESSAGE_TYPE => {
            error(Some(octets[..octets.len().min(DIAGNOSTIC)].to_vec()))
        }
        error_code::INVALID_ROUTING_CONTEXT | error_code::UNEXPECTED_MESSAGE => error(None)
            .with_routing_contexts(&decode(octets).map(|message| message.routing_contexts()).unwrap_or_default()),
        _ => error(None),
    })
}

/// Whether a message is DATA, and not one of M3UA's own.
pub fn is_data(message: &[u8]) -> bool {
    message.get(2) == Some(&TRANSFER_CLASS)
}

fn stated_length(message: &[u8]) -> Option<usize> {
    Some(u32::from_be_bytes(*message.get(4..)?.first_chunk()?) as usize)
}

/// RFC 4666 §1.4.7: management has stream 0. Data has the others, by its link selection, which keeps a dialogue in order.
fn stream_for(message: &[u8], streams: u16) -> u16 {
    if !is_data(message) || streams < 2 {
        return 0;
    }
    let transfer = m3ua::M3uaMessage::decode(message).and_then(|message| message.protocol_data());
    1 + transfer.map_or(0, |transfer| u16::from(transfer.sls)) % (streams - 1)
}

#[cfg(test)]
mod tests {
    use m3ua::{M3uaMessage, ProtocolData};

    use super::*;

    #[test]
    fn only_data_leaves_stream_0_and_only_if_there_is_another() {
        let data =
            |link| M3uaMessage::data(None, Some(1), ProtocolData::new(1, 2, 3, 2, 0, link, vec![]), None).encode();
        assert_eq!([0, 1, 2, 3].map(|link| stream_for(&data(link), 4)), [1, 2, 3, 1]);
        assert_eq!((stream_for(&data(1), 1), stream_for(&M3uaMessage::heartbeat(None).encode(), 4)), (0, 0));
    }
}
