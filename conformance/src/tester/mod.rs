//! Raw control of a connection, for `replay` and `conform`.
//!
//! They must send what a stack would refuse to, and see what a stack would hide, so they use only the transport and
//! the codec. They do one thing at a time, so their calls block.

mod draft;
mod link;
mod ub;

use std::time::{Duration, Instant};

use anyhow::Context;
use diameter::{Endpoint, Message, ResultCode, Stream, Tls};
use dictionaries::{base, gba};
pub(crate) use draft::{Draft, Identity};
use lab::handset::Target;
use lab::options::TlsArgs;
pub(crate) use link::{Link, Silence};
use messages::record::Recording;
use text::error::{Result, usage};
use tokio::runtime::{Builder, Runtime};
pub(crate) use ub::{Answered, Authorization, UbLink};

use crate::report::Rung;
use crate::verify::{Finding, succeeded};

/// Between attempts to connect to a node that is not yet done with our last connection.
const PAUSE: Duration = Duration::from_millis(200);

/// How to reach the node under test. A tester connects to nothing else.
pub(crate) struct Tester {
    pub(crate) runtime: Runtime,
    endpoint: Endpoint,
    pub(crate) ub: Option<Target>,
    /// With the name that the node's certificate must have.
    tls: Option<(Tls, String)>,
    pub(crate) timeout: Duration,
    pub(crate) recording: Option<Recording>,
    /// The messages since it was last taken.
    ladder: parking_lot::Mutex<Vec<Rung>>,
}

impl Tester {
    /// `inband` asks for TLS after the CEA, on a cleartext address. `ub` is a URL.
    pub(crate) fn new(
        to: &str,
        ub: Option<&str>,
        tls: &TlsArgs,
        peer: Option<&str>,
        inband: bool,
        timeout: Duration,
    ) -> Result<Self> {
        let is_https = ub.is_some_and(|url| url.to_ascii_lowercase().starts_with("https:"));
        let ub = ub.map(|url| Target::new(url, tls.ca.as_deref().filter(|_| is_https), peer, timeout));
        let ub = ub.transpose().map_err(|error| usage(error.to_string().replace("--to", "--ub")))?;
        let endpoint: Endpoint = to.parse().map_err(|error| usage(format!("--to: {error}")))?;
        let name = peer.map_or_else(|| endpoint.hosts()[0].to_string(), str::to_owned);
        let tls = tls.for_calling(endpoint.is_tls() || inband, is_https)?.map(|tls| (tls, name));
        let runtime =
            Builder::new_multi_thread().worker_threads(1).enable_all().build().context("cannot start the runtime")?;
        Ok(Self { runtime, endpoint, ub, tls, timeout, recording: None, ladder: Default::default() })
    }

    /// Runs `work` for at most `limit`.
    fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        self.runtime.block_on(async { tokio::time::timeout(limit, work).await.ok() })
    }

    pub(crate) fn note(&self, rung: Rung) {
        self.ladder.lock().push(rung);
    }

    pub(crate) fn take_ladder(&self) -> Vec<Rung> {
        std::mem::take(&mut self.ladder.lock())
    }

    fn start_tls(&self, stream: Stream) -> Result<Stream, Finding> {
        let Some((tls, name)) = &self.tls else { return Ok(stream) };
        let secured = self
            .within(self.timeout, stream.start_tls_client(tls, name))
            .unwrap_or(Err(std::io::ErrorKind::TimedOut.into()));
        secured.map_err(|error| {
            Finding::new(format_args!("TLS with {} failed: {error}; check --ca and --peer", self.endpoint))
        })
    }

    /// A connection on which nothing has been said.
    pub(crate) fn connect(&self, identity: &Identity) -> Result<Link<'_>, Finding> {
        let stream = self
            .within(self.timeout, Stream::connect(&self.endpoint))
            .unwrap_or(Err(std::io::ErrorKind::TimedOut.into()));
        let stream = stream.map_err(|error| {
            Finding::new(format_args!(
                "cannot connect to {}: {error}; check --to, and that the node runs",
                self.endpoint
            ))
        })?;
        let stream = if self.endpoint.is_tls() { self.start_tls(stream)? } else { stream };
        Ok(Link::new(self, stream, identity.clone()))
    }

    /// Connects and sends a CER that `offer` completes. A node that hangs up, or is busy, gets some more tries.
    pub(crate) fn greet(
        &self,
        identity: &Identity,
        offer: impl Fn(Draft) -> Draft,
    ) -> Result<(Link<'_>, Message), Finding> {
        let deadline = Instant::now() + self.timeout;
        let passing = [ResultCode::ELECTION_LOST, ResultCode::UNABLE_TO_COMPLY, ResultCode::TOO_BUSY];
        loop {
            let mut link = self.connect(identity)?;
            let inband = self.tls.is_some() && !self.endpoint.is_tls();
            let request = offer(link.capabilities());
            let answer = link.ask(
                &if inband { request.with(base::INBAND_SECURITY_ID, base::inband_security_id::TLS) } else { request }
                    .finish(),
            );
            let may_pass =
                answer.as_ref().map_or(true, |answer| answer.result().is_some_and(|result| passing.contains(&result)));
            if may_pass && Instant::now() < deadline {
                std::thread::sleep(PAUSE);
                continue;
            }
            let answer = answer.map_err(|silence| {
                Finding::new(format_args!("the CER got no answer: {silence}; is {} a peer of the node?", identity.host))
            })?;
            return Ok((link.greeted(succeeded(&answer), inband)?, answer));
        }
    }

    /// A connection on which the node has accepted our offer of these 3GPP applications, and its CEA.
    pub(crate) fn open(&self, identity: &Identity, applications: &[u32]) -> Result<(Link<'_>, Message), Finding> {
        let (link, answer) = self.greet(identity, |request| {
            applications.iter().fold(request, |request, id| request.application(gba::VENDOR, *id))
        })?;
        if succeeded(&answer) {
            return Ok((link, answer));
        }
        let result = messages::refusal::describe(&answer);
        let advice = match answer.result() {
            Some(ResultCode::UNKNOWN_PEER) => format!("; make {} a peer of it", identity.host),
            Some(ResultCode::NO_COMMON_APPLICATION) => "; check that --to is a BSF or a Zn-Proxy".into(),
            Some(ResultCode::NO_COMMON_SECURITY) => "; check whether it wants --inband-tls".into(),
            _ => String::new(),
        };
        Err(Finding::at(base::RESULT_CODE, format_args!("the node answered the CER with {result}{advice}")))
    }
}
