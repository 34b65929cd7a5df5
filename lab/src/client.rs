//! A NAF's connection to a BSF, a Zn-Proxy or an agent.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, anyhow};
use diameter::{Application, Endpoint, Message, MessageBuilder, Node, PeerConfig, ResultCode, SendError};
use dictionaries::base;
use messages::{applications, refusal};
use text::HostName;
use text::error::{Result, usage};

use super::options::{Origin, TlsArgs};

const DEFAULT_TIMEOUT: &str = "10s";

#[derive(Clone, clap::Args)]
pub struct ClientArgs {
    /// Where to connect: tcp://, tls://, sctp://, tls+sctp://, aaa:// or aaas://; for a NAF on Nbsp, http:// or https://
    #[arg(long, value_name = "URI")]
    pub to: String,
    #[command(flatten)]
    pub origin: Origin,
    /// The Destination-Realm: the BSF's [default: our own realm]
    #[arg(long, value_name = "NAME")]
    pub dest_realm: Option<HostName>,
    /// The Destination-Host, to pick one BSF behind an agent
    #[arg(long, value_name = "NAME")]
    pub dest_host: Option<HostName>,
    /// How long to wait for the connection, and for each answer
    #[arg(long, value_name = "TIME", default_value = DEFAULT_TIMEOUT, value_parser = timeout)]
    pub timeout: Duration,
    /// The name that the peer and its certificate must have [default: for TLS, the host in --to; else any]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    pub peer: Option<HostName>,
    /// Start TLS after the CER, on a cleartext address
    #[arg(long, help_heading = "TLS")]
    pub inband_tls: bool,
    #[command(flatten)]
    pub tls: TlsArgs,
}

pub fn timeout(text: &str) -> Result<Duration, String> {
    let sane = |timeout: &Duration| !timeout.is_zero() && timeout.as_secs() <= 86_400;
    humantime::parse_duration(text)
        .ok()
        .filter(sane)
        .ok_or_else(|| "write a time up to a day, like 500ms or 10s".into())
}

impl ClientArgs {
    /// As if only `--to` and `--host` were given.
    pub fn new(to: impl fmt::Display, host: &str) -> Result<Self> {
        Ok(Self {
            to: to.to_string(),
            origin: Origin { host: host.parse().map_err(usage)?, realm: None },
            dest_realm: None,
            dest_host: None,
            timeout: timeout(DEFAULT_TIMEOUT).map_err(usage)?,
            peer: None,
            inband_tls: false,
            tls: TlsArgs::default(),
        })
    }

    pub fn endpoint(&self) -> Result<Endpoint> {
        self.to.parse().map_err(|error| usage(format!("--to: {error}")))
    }

    pub fn dest_realm(&self) -> Result<&str> {
        self.dest_realm.as_deref().map_or_else(|| self.origin.realm(), Ok)
    }

    /// The settings for [`ClientArgs::connect`]. Callers may change them first, as to add a tap.
    pub fn config(&self, offered: &[Application]) -> Result<diameter::Config> {
        let mut config = self.origin.config(offered)?;
        config.tls = self.tls.for_calling(self.endpoint()?.is_tls() || self.inband_tls, false)?;
        (config.timeout, config.handshake_timeout) = (self.timeout, self.timeout);
        Ok(config)
    }

    /// Connects, and exchanges capabilities.
    pub async fn connect(&self, config: diameter::Config) -> Result<Client> {
        let mut peer = PeerConfig::at(self.endpoint()?);
        peer.tls_only = self.inband_tls;
        if let Some(host) = &self.peer {
            peer.host = host.to_string();
        }
        let (realm, host) = (self.dest_realm()?.to_owned(), self.dest_host.clone());
        let node = Node::connect(config, peer).await.map_err(|error| self.explain(&error.to_string()))?;
        Ok(Client { node, realm, host })
    }

    /// Says why there is no connection, and which option would help.
    fn explain(&self, cause: &str) -> anyhow::Error {
        let advice = [
            ("UNKNOWN_PEER", "; it needs a [[peer]] for our --host that admits our address or certificate"),
            ("NO_COMMON_APPLICATION", "; check that --to is a BSF or a Zn-Proxy"),
            ("NO_COMMON_SECURITY", "; check whether it wants --inband-tls"),
            ("does not name", "; give its name with --peer"),
        ];
        let advice = advice.into_iter().find(|(sign, _)| cause.contains(sign)).map_or("", |(_, advice)| advice);
        let cause = cause
            .strip_prefix("cannot connect to ")
            .and_then(|rest| rest.split_once(": "))
            .map_or(cause, |(_, why)| why);
        anyhow!("cannot connect to {}: {cause}{advice}", self.to)
    }
}

/// An open connection; clones share it.
#[derive(Clone)]
pub struct Client {
    pub node: Node,
    realm: String,
    host: Option<HostName>,
}

impl Client {
    /// Starts a request, with its session, origin and destination.
    pub fn request(&self, application: u32, command: u32) -> MessageBuilder {
        let mut request = self.node.new_request(application, command, &self.realm);
        request.put_some(base::DESTINATION_HOST, self.host.as_deref());
        request
    }

    /// Sends a request. An answer other than success is a [`Refused`] error.
    pub async fn ask(&self, request: MessageBuilder) -> Result<Message> {
        let answer = self.node.send(request).await.map_err(|error| match error {
            SendError::Timeout => anyhow!("no answer came in time; see the peer's log, or raise --timeout"),
            SendError::Unreachable => anyhow!("the peer has gone, or does not offer this application; is --to a BSF?"),
            other => other.into(),
        })?;
        match answer.result().with_context(|| format!("the answer has {}", refusal::describe(&answer)))? {
            result if result.is_success() => Ok(answer),
            result => Err(Refused::read(result, &answer).into()),
        }
    }

    /// Takes leave with a DPR.
    pub(crate) async fn close(&self) {
        self.node.shutdown().await;
    }
}

/// A peer's refusal. As JSON it is what a command prints in place of its result.
#[derive(Debug, serde::Serialize)]
pub struct Refused {
    pub result: u32,
    pub name: Option<String>,
    pub message: Option<String>,
    pub(crate) failed_avp: Option<String>,
    pub(crate) origin_host: Option<String>,
    /// All that the peer gave as its reason.
    #[serde(skip)]
    pub(crate) grounds: Option<String>,
}

impl Refused {
    fn read(result: ResultCode, answer: &Message) -> Self {
        let dictionary = applications::built_in();
        let text_of = |key| answer.find(key).map(|avp| text::safe_octets(avp.data()));
        let failed = answer.find(base::FAILED_AVP).and_then(|group| group.members().next());
        let name = |avp: diameter::Avp<'_>| match dictionary.avp(avp.code(), avp.vendor()) {
            Some(definition) => definition.name().to_owned(),
            None => avp.code().to_string(),
        };
        Self {
            result: result.code(),
            name: dictionary.result_name(result).map(str::to_owned),
            message: text_of(base::ERROR_MESSAGE),
            failed_avp: failed.map(name),
            origin_host: text_of(base::ORIGIN_HOST),
            grounds: refusal::grounds(answer),
        }
    }
}

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} refused with {}", self.origin_host.as_deref().unwrap_or("the peer"), self.result)?;
        self.name.iter().try_for_each(|name| write!(f, " {name}"))?;
        self.grounds.iter().try_for_each(|grounds| write!(f, ": {grounds}"))?;
        if self.result == ResultCode::REALM_NOT_SERVED.code() {
            f.write_str("; name the BSF's realm with --dest-realm")?;
        }
        Ok(())
    }
}

impl std::error::Error for Refused {}
