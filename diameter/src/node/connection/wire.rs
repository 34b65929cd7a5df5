//! Messages on a stream: framing, and batched reads and writes.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWrite};

use crate::codec::HEADER_LENGTH;
use crate::{Message, Stream, Tap, Traffic};

/// The size of a read buffer. It is freed when the last message that was read into it is dropped.
const CHUNK: usize = 32 << 10;
/// With less room than this left, a read goes to a new buffer.
const LEAST_ROOM: usize = 4 << 10;
/// An empty write buffer keeps at most this much memory.
const IDLE_CAPACITY: usize = 256 << 10;
/// How long the last messages may take to leave.
const FAREWELL_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Wire {
    pub(super) stream: Stream,
    inbound: BytesMut,
    /// What `inbound` is a part of.
    pub(super) buffer: Buffer,
    outbound: Vec<u8>,
    written: usize,
    unflushed: bool,
    pub(super) max_message: usize,
    pub(super) tap: Option<Tap>,
}

/// One read buffer of a connection.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Buffer {
    number: u64,
    pub(super) size: usize,
}

/// The header of a message whose length cannot be right. The stream has no next message.
pub(super) struct BrokenFrame(pub(super) Message);

impl BrokenFrame {
    pub(super) fn reason(&self, max_message: usize) -> String {
        match (self.0.as_bytes(), Message::announced_length(self.0.as_bytes()).unwrap_or(0)) {
            ([22, 3, ..] | [21, 3, ..], _) => "it speaks TLS where cleartext was expected".to_owned(),
            ([1, ..], length) if length > max_message => {
                format!("it sent a message of {length} octets, and the limit is {max_message}")
            }
            ([1, ..], length) => format!("it sent a message with the impossible length {length}"),
            _ => "what it sent is not Diameter".to_owned(),
        }
    }
}

impl Wire {
    pub(super) fn new(stream: Stream, max_message: usize, tap: Option<Tap>) -> Self {
        Self {
            stream,
            inbound: BytesMut::new(),
            buffer: Buffer::default(),
            outbound: Vec::new(),
            written: 0,
            unflushed: false,
            max_message,
            tap,
        }
    }

    /// The next message that has been read whole.
    #[inline]
    pub(super) fn next_buffered(&mut self) -> Result<Option<Message>, BrokenFrame> {
        let Some(length) = Message::announced_length(&self.inbound).filter(|_| self.inbound.len() >= HEADER_LENGTH)
        else {
            return Ok(None);
        };
        if !(HEADER_LENGTH..=self.max_message).contains(&length) || !length.is_multiple_of(4) {
            let header = Message::unchecked(self.inbound.split_to(HEADER_LENGTH));
            return header.map_or(Ok(None), |header| Err(BrokenFrame(header)));
        }
        if self.inbound.len() < length {
            return Ok(None);
        }
        self.show(false, &self.inbound[..length]);
        Ok(Message::unchecked(self.inbound.split_to(length)))
    }

    pub(super) fn has_unread(&self) -> bool {
        !self.inbound.is_empty()
    }

    /// Reads once. The end of the stream is an error.
    pub(super) fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // A buffer that grew for one long message is not kept for the short ones after it.
        if self.buffer.size > 2 * CHUNK && self.inbound.len() < CHUNK {
            self.inbound = BytesMut::from(&self.inbound[..]);
        }
        if self.inbound.capacity() - self.inbound.len() < LEAST_ROOM {
            // Memory follows what has come, not what a header announces.
            self.inbound.reserve(CHUNK.saturating_sub(self.inbound.len()).max(self.inbound.len()));
            self.buffer = Buffer { number: self.buffer.number + 1, size: self.inbound.capacity() };
        }
        Poll::Ready(match ready!(pin!(self.stream.read_buf(&mut self.inbound)).poll(context)) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            read => read.map(drop),
        })
    }

    /// Queues whole messages.
    #[inline]
    pub(super) fn push(&mut self, messages: &[u8]) {
        self.outbound.extend_from_slice(messages);
        self.show_sent(messages);
    }

    /// Queues whole messages, and leaves `messages` empty. Mostly, no octet is copied.
    pub(super) fn take_from(&mut self, messages: &mut Vec<u8>) {
        self.show_sent(messages);
        if self.outbound.is_empty() {
            std::mem::swap(&mut self.outbound, messages);
        } else {
            self.outbound.append(messages);
        }
    }

    pub(super) fn unsent(&self) -> usize {
        self.outbound.len() - self.written
    }

    pub(super) fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.unsent() > 0 {
            let Poll::Ready(count) = Pin::new(&mut self.stream).poll_write(context, &self.outbound[self.written..])?
            else {
                if self.written >= self.unsent() {
                    self.outbound.drain(..std::mem::take(&mut self.written));
                }
                return Poll::Pending;
            };
            if count == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.written += count;
            self.unflushed = true;
        }
        self.outbound.clear();
        self.outbound.shrink_to(IDLE_CAPACITY);
        self.written = 0;
        if self.unflushed {
            ready!(Pin::new(&mut self.stream).poll_flush(context))?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }

    pub(super) async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.push(message);
        poll_fn(|context| self.poll_flush(context)).await
    }

    pub(super) async fn receive(&mut self) -> Result<Message, String> {
        loop {
            if let Some(message) = self.next_buffered().map_err(|broken| broken.reason(self.max_message))? {
                return Ok(message);
            }
            poll_fn(|context| self.poll_read(context)).await.map_err(|error| describe(&error))?;
        }
    }

    /// Sends what is queued, then closes.
    pub(super) async fn close(mut self) {
        let farewell = async {
            self.send(&[]).await?;
            self.stream.close(IDLE_CAPACITY as u64).await
        };
        tokio::time::timeout(FAREWELL_TIME, farewell).await.ok();
    }

    #[inline]
    fn show_sent(&self, mut messages: &[u8]) {
        while self.tap.is_some()
            && let Some((message, rest)) = Message::announced_length(messages)
                .and_then(|length| messages.split_at_checked(length.max(HEADER_LENGTH)))
        {
            self.show(true, message);
            messages = rest;
        }
    }

    #[inline]
    fn show(&self, sent: bool, bytes: &[u8]) {
        if let Some(tap) = &self.tap {
            tap.0(Traffic { sent, local: self.stream.local(), remote: self.stream.remote(), bytes });
        }
    }
}

pub(super) fn describe(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => "it closed the connection".to_owned(),
        _ => error.to_string(),
    }
}
