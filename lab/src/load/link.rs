//! A bare Diameter connection for offering load.
//!
//! The stack's own client holds requests back from a slow or busy peer, which is just what a load generator must not do.

use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::BytesMut;
use diameter::{Endpoint, Header, Message, MessageBuilder, ResultCode, Stream, Tls};
use dictionaries::{base, gba};
use messages::refusal;
use text::error::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// The largest answer that is taken.
const MAX_MESSAGE: usize = 1 << 20;

/// Whom one lane calls, and as whom.
pub(super) struct Link {
    pub(super) endpoint: Endpoint,
    /// With the name that the peer's certificate must have.
    pub(super) tls: Option<(Tls, String)>,
    pub(super) host: String,
    pub(super) realm: String,
    pub(super) application: u32,
    pub(super) timeout: Duration,
}

impl Link {
    /// Connects and exchanges capabilities. Returns what has been read past the CEA too.
    pub(super) async fn open(&self) -> Result<(Stream, BytesMut)> {
        let opened = tokio::time::timeout(self.timeout, self.exchange_capabilities()).await;
        let opened = opened.context("no answer came in time").flatten();
        opened.with_context(|| format!("cannot connect to {} as {}", self.endpoint, self.host))
    }

    async fn exchange_capabilities(&self) -> Result<(Stream, BytesMut)> {
        let mut stream = Stream::connect(&self.endpoint).await?;
        if let Some((tls, name)) = &self.tls {
            stream = stream.start_tls_client(tls, name).await?;
        }
        let mut request = MessageBuilder::new(Header::request(0, base::CAPABILITIES_EXCHANGE));
        self.put_origin(&mut request);
        request.put(base::HOST_IP_ADDRESS, stream.local().ip()).put(base::VENDOR_ID, 0_u32);
        request.put(base::PRODUCT_NAME, "bsf-node load").put(base::SUPPORTED_VENDOR_ID, gba::VENDOR);
        self.put_application(&mut request);
        stream.write_all(&request.into_bytes()).await?;
        stream.flush().await?;

        let mut input = BytesMut::new();
        let answer = loop {
            match next_message(&mut input)? {
                Some(answer) => break answer,
                None => ensure!(stream.read_buf(&mut input).await? > 0, "the peer closed the connection after the CER"),
            }
        };
        ensure!(answer.result() == Some(ResultCode::SUCCESS), "the peer refused with {}", refusal::describe(&answer));
        Ok((stream, input))
    }

    pub(super) fn put_origin(&self, message: &mut MessageBuilder) {
        message.put(base::ORIGIN_HOST, self.host.as_str()).put(base::ORIGIN_REALM, self.realm.as_str());
    }

    pub(super) fn put_application(&self, message: &mut MessageBuilder) {
        message.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
            group.put(base::VENDOR_ID, gba::VENDOR).put(base::AUTH_APPLICATION_ID, self.application);
        });
    }

    /// The answer to a request from the peer: success for a DWR or a DPR.
    pub(super) fn answer(&self, request: &Message) -> Vec<u8> {
        let is_known = matches!(request.command(), base::DEVICE_WATCHDOG | base::DISCONNECT_PEER);
        let result = if is_known { ResultCode::SUCCESS } else { ResultCode::COMMAND_UNSUPPORTED };
        let mut answer = MessageBuilder::new(request.header().answer(result));
        request.find(base::SESSION_ID).into_iter().for_each(|session| _ = answer.put_avp(session));
        self.put_origin(answer.put_result(result));
        answer.into_bytes()
    }

    /// Takes leave with a DPR, so that the peer is ready for the next run at once.
    pub(super) async fn close(&self, mut stream: Stream, mut input: BytesMut) {
        let mut request = MessageBuilder::new(Header::request(0, base::DISCONNECT_PEER));
        self.put_origin(&mut request);
        request.put(base::DISCONNECT_CAUSE, base::disconnect_cause::REBOOTING);
        let farewell = async {
            stream.write_all(&request.into_bytes()).await?;
            stream.flush().await?;
            loop {
                match next_message(&mut input)? {
                    Some(message) if message.command() == base::DISCONNECT_PEER => break,
                    None if stream.read_buf(&mut input).await? == 0 => break,
                    _ => {}
                }
            }
            anyhow::Ok(stream.shutdown().await?)
        };
        let _ = tokio::time::timeout(self.timeout.min(Duration::from_secs(1)), farewell).await;
    }
}

/// Takes the first message out of `input`, if all of it is there.
pub(super) fn next_message(input: &mut BytesMut) -> Result<Option<Message>> {
    let Some(length) = Message::announced_length(input) else { return Ok(None) };
    ensure!(input[0] == 1 && length <= MAX_MESSAGE, "what the peer sends is not Diameter");
    if input.len() < length {
        return Ok(None);
    }
    Message::unchecked(input.split_to(length).freeze()).context("what the peer sends is not Diameter").map(Some)
}
