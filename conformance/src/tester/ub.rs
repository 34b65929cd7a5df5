//! A handset that can be made to say anything on Ub.

use std::fmt::{self, Display};

use capture::HttpStart;
use gba::ub::DigestHeader;
use lab::handset::{self, Target};

use super::Tester;
use crate::report::{Party, Rung, Shown};
use crate::ub::Http;
use crate::verify::Finding;

const USER_AGENT: &str = "3gpp-gba-tmpi 3gpp-gba";

/// The parameters of an Authorization header.
#[derive(Clone, Default)]
pub(crate) struct Authorization(Vec<(&'static str, String)>);

impl Authorization {
    pub(crate) fn set(mut self, name: &'static str, value: impl Display) -> Self {
        match self.0.iter_mut().find(|(own, _)| *own == name) {
            Some((_, old)) => *old = value.to_string(),
            None => self.0.push((name, value.to_string())),
        }
        self
    }

    /// Sets the `response` that fits the other parameters.
    pub(crate) fn signed(self, password: &[u8]) -> Result<Self, Finding> {
        let response = DigestHeader::parse(&self.to_string()).and_then(|header| header.digest(password, "GET", b""));
        Ok(self
            .set("response", response.map_err(|error| Finding::new(format_args!("no response can be made: {error}")))?))
    }
}

impl Display for Authorization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(place, (name, value))| {
            let before = if place == 0 { "Digest" } else { "," };
            match *name {
                "algorithm" | "qop" | "nc" => write!(f, "{before} {name}={value}"),
                _ => write!(f, r#"{before} {name}="{}""#, value.replace('\\', "\\\\").replace('"', "\\\"")),
            }
        })
    }
}

/// A request that was sent, and its response.
pub(crate) struct Answered {
    pub(crate) request: Http,
    pub(crate) response: Http,
}

/// Keeps its connection for as long as the BSF does.
pub(crate) struct UbLink<'t> {
    tester: &'t Tester,
    pub(crate) target: &'t Target,
    link: Option<handset::Link>,
}

impl<'t> UbLink<'t> {
    pub(crate) fn connect(tester: &'t Tester, target: &'t Target) -> Result<Self, Finding> {
        let link = Self::within(tester, target.connect())
            .map_err(|error| Finding::new(format_args!("{error:#}; check --ub, and that the node runs")))?;
        Ok(Self { tester, target, link: Some(link) })
    }

    pub(crate) fn hang_up(&mut self) {
        self.link = None;
    }

    pub(crate) fn ask(&mut self, authorization: &Authorization) -> Result<Answered, Finding> {
        self.exchange(authorization).map_err(|error| Finding::new(format_args!("no response came: {error:#}")))
    }

    fn exchange(&mut self, authorization: &Authorization) -> anyhow::Result<Answered> {
        let sent = self.target.request(USER_AGENT, &authorization.to_string())?;
        let start = HttpStart::Request { method: sent.method().to_string(), target: sent.uri().to_string() };
        let headers = sent.headers().iter().map(|(name, value)| (name.to_string(), value.as_bytes().into())).collect();
        let request = Http { start, headers, body: Default::default(), truncated: false };
        self.note(Party::Ue, Party::Node, &request);
        let got = Self::within(self.tester, async {
            let is_open = match &mut self.link {
                Some(link) => link.is_open().await,
                None => false,
            };
            match self.link.as_mut().filter(|_| is_open) {
                Some(link) => link.send(sent).await,
                None => self.link.insert(self.target.connect().await?).send(sent).await,
            }
        })?;
        let reason = got.status().canonical_reason().unwrap_or_default().into();
        let start = HttpStart::Response { status: got.status().as_u16(), reason };
        let headers = got.headers().iter().map(|(name, value)| (name.to_string(), value.as_bytes().into())).collect();
        let response = Http { start, headers, body: got.into_body(), truncated: false };
        self.note(Party::Node, Party::Ue, &response);
        Ok(Answered { request, response })
    }

    fn within<T>(tester: &Tester, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
        tester.within(tester.timeout, work).unwrap_or_else(|| Err(super::Silence::TimedOut.into()))
    }

    fn note(&self, from: Party, to: Party, message: &Http) {
        self.tester.note(Rung { from, to, live: Some(Shown::Ub(message.clone())), recorded: None });
    }
}
