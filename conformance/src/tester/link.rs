//! One connection to the node under test.

use std::time::{Duration, Instant};

use bytes::BytesMut;
use diameter::{Message, ResultCode, Stream};
use dictionaries::{base, gba};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Draft, Identity, Tester};
use crate::report::{Party, Rung};
use crate::verify::Finding;

const HEADER_LENGTH: usize = 20;
/// A node that sends more requests than this in place of one answer is not going to answer.
const MAX_INTERRUPTIONS: usize = 64;

/// Why no answer came. The connection is of no more use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Silence {
    #[error("the node closed the connection")]
    Closed,
    #[error("nothing came in time (see --timeout)")]
    TimedOut,
    #[error("the node sent something that is not a Diameter message")]
    Garbage,
}

/// Dropping it takes leave with a DPR, so that the node accepts the next connection at once.
pub(crate) struct Link<'t> {
    tester: &'t Tester,
    /// None once it has failed.
    stream: Option<Stream>,
    pub(crate) identity: Identity,
    received: BytesMut,
    owes_dpr: bool,
}

impl<'t> Link<'t> {
    pub(super) fn new(tester: &'t Tester, stream: Stream, identity: Identity) -> Self {
        Self { tester, stream: Some(stream), identity, received: BytesMut::new(), owes_dpr: false }
    }

    /// A CER that offers no application yet.
    pub(crate) fn capabilities(&self) -> Draft {
        let addresses = self.stream.iter().flat_map(Stream::local_addresses);
        let request = self.identity.base_request(base::CAPABILITIES_EXCHANGE);
        (addresses.fold(request, |request, address| request.with(base::HOST_IP_ADDRESS, address)))
            .with(base::VENDOR_ID, 0_u32)
            .with(base::PRODUCT_NAME, "bsf-node tester")
            .with(base::SUPPORTED_VENDOR_ID, gba::VENDOR)
    }

    pub(super) fn greeted(mut self, accepted: bool, start_tls: bool) -> Result<Self, Finding> {
        if accepted && start_tls {
            self.stream = self.stream.take().map(|stream| self.tester.start_tls(stream)).transpose()?;
        }
        self.owes_dpr = accepted;
        Ok(self)
    }

    pub(crate) fn is_alive(&self) -> bool {
        self.stream.is_some()
    }

    /// Sends a request, and returns the next answer, whichever request that is for.
    pub(crate) fn ask(&mut self, request: &Message) -> Result<Message, Silence> {
        self.send(std::slice::from_ref(request), &[])?;
        self.answer()
    }

    /// Sends messages in one write, or in pieces that end at `cuts`.
    pub(crate) fn send(&mut self, messages: &[Message], cuts: &[usize]) -> Result<(), Silence> {
        messages.iter().for_each(|message| self.note(Party::Naf, message));
        let octets = messages.iter().map(Message::as_bytes).collect::<Vec<_>>().concat();
        let (stream, mut start) = (self.stream.as_mut().ok_or(Silence::Closed)?, 0);
        let written = self.tester.within(self.tester.timeout, async {
            for end in cuts.iter().copied().chain([octets.len()]) {
                if start > 0 {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                stream.write_all(&octets[start..end]).await?;
                stream.flush().await?;
                start = end;
            }
            std::io::Result::Ok(())
        });
        written
            .ok_or(Silence::TimedOut)
            .and_then(|written| written.or(Err(Silence::Closed)))
            .inspect_err(|why| self.fail(*why))
    }

    /// The next answer. The node's own requests are answered meanwhile.
    pub(crate) fn answer(&mut self) -> Result<Message, Silence> {
        let deadline = Instant::now() + self.tester.timeout;
        for _ in 0..MAX_INTERRUPTIONS {
            let message = self.receive(deadline).inspect_err(|why| self.fail(*why))?;
            self.note(Party::Node, &message);
            if !message.is_request() {
                return Ok(message);
            }
            let is_known = [base::DEVICE_WATCHDOG, base::DISCONNECT_PEER].contains(&message.command());
            let result = if is_known { ResultCode::SUCCESS } else { ResultCode::COMMAND_UNSUPPORTED };
            let answer = Draft::new(message.header().answer(result)).build(|answer| answer.put_result(result));
            self.send(&[answer.origin(&self.identity).finish()], &[])?;
        }
        self.fail(Silence::TimedOut);
        Err(Silence::TimedOut)
    }

    /// Sends a DPR, and returns its answer.
    pub(crate) fn disconnect(&mut self) -> Result<Message, Silence> {
        // After any other cause the node may rightly shun us (RFC 6733 §5.4.3).
        let request = self
            .identity
            .base_request(base::DISCONNECT_PEER)
            .with(base::DISCONNECT_CAUSE, base::disconnect_cause::REBOOTING);
        let answer = self.ask(&request.finish());
        self.stream = None;
        answer
    }

    fn receive(&mut self, deadline: Instant) -> Result<Message, Silence> {
        loop {
            match Message::announced_length(&self.received) {
                Some(length) if length < HEADER_LENGTH || self.received[0] != 1 => return Err(Silence::Garbage),
                Some(length) if length <= self.received.len() => {
                    return Message::unchecked(self.received.split_to(length).to_vec()).ok_or(Silence::Garbage);
                }
                _ => self.received.reserve(4096),
            }
            let stream = self.stream.as_mut().ok_or(Silence::Closed)?;
            match self
                .tester
                .within(deadline.saturating_duration_since(Instant::now()), stream.read_buf(&mut self.received))
            {
                None => return Err(Silence::TimedOut),
                Some(Ok(0) | Err(_)) => return Err(Silence::Closed),
                Some(Ok(_)) => {}
            }
        }
    }

    fn fail(&mut self, why: Silence) {
        if self.stream.take().is_some() && why == Silence::Closed {
            self.tester.note(Rung { from: Party::Node, to: Party::Naf, live: None, recorded: None });
        }
    }

    fn note(&self, from: Party, message: &Message) {
        let Some(stream) = &self.stream else { return };
        let (to, source, destination) = if from == Party::Naf {
            (Party::Node, stream.local(), stream.remote())
        } else {
            (Party::Naf, stream.remote(), stream.local())
        };
        self.tester.recording.iter().for_each(|recording| recording.add(source, destination, message.as_bytes()));
        self.tester.note(Rung { from, to, live: Some(message.clone().into()), recorded: None });
    }
}

impl Drop for Link<'_> {
    fn drop(&mut self) {
        if self.owes_dpr && self.is_alive() {
            // Whether a DPR is answered is a case of its own. Any other ladder ends with what was judged.
            let ladder = self.tester.take_ladder();
            _ = self.disconnect();
            *self.tester.ladder.lock() = ladder;
        }
    }
}
