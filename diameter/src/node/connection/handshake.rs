//! Setting a connection up: the transport, TLS and the capabilities exchange (RFC 6733 §5.3).

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use dictionaries::base;

use super::admission::{Grounds, Refused, admit, certified_name, check_applications, confirm};
use super::wire::{Wire, describe};
use crate::node::{ANY_HOST, Table, same_name};
use crate::peer::{Capabilities, Security};
use crate::{Endpoint, Fault, Message, Node, PeerConfig, PeerInfo, ResultCode, Stream, Tls};

/// The longest CER or CEA.
const MAX_CAPABILITIES: usize = 64 << 10;

/// What carries the connections that a node starts.
pub(crate) enum Dialler {
    Sockets,
    #[cfg(test)]
    Simulated(crate::simulation::Port),
}

impl Dialler {
    async fn connect(&self, endpoint: &Endpoint, bind: &[IpAddr]) -> io::Result<Stream> {
        match self {
            Self::Sockets => Stream::connect_from(endpoint, bind, 0).await,
            #[cfg(test)]
            Self::Simulated(port) => port.connect(endpoint).await,
        }
    }
}

/// A connection on which the capabilities have been exchanged.
pub(super) struct Established {
    pub(super) wire: Wire,
    pub(super) peer: PeerInfo,
    pub(super) grounds: Grounds,
}

impl Established {
    fn new(wire: Wire, capabilities: Capabilities, grounds: Grounds) -> Self {
        let (remote, certificate) = (wire.stream.remote(), wire.stream.certificate().cloned());
        Self { wire, peer: PeerInfo { capabilities, agent: false, remote, certificate }, grounds }
    }
}

pub(super) async fn dial(node: Node, peer: PeerConfig, hop_by_hop: u32) -> Result<Established, String> {
    let table = node.shared.table();
    let shown =
        table.config.tls.as_ref().map(|tls| tls.credentials_for(certified_name(&peer.host, peer.connect.as_ref())));
    // An alert is all that the peer can tell us of why it refuses our certificate.
    call(&node, &peer, hop_by_hop).await.map_err(|reason| match shown {
        Some(ours) if reason.contains("alert") && !ours.may_call() => {
            format!("{reason}; the extended key usage of our certificate lacks clientAuth")
        }
        _ => reason,
    })
}

async fn call(node: &Node, peer: &PeerConfig, hop_by_hop: u32) -> Result<Established, String> {
    let table = node.shared.table();
    let endpoint = peer.connect.as_ref().ok_or("it has no `connect` address")?;
    let failed = |error: io::Error| format!("cannot connect to {endpoint}: {}", describe(&error));
    let name = certified_name(&peer.host, Some(endpoint));
    let mut stream = node.shared.dialler.connect(endpoint, &peer.bind).await.map_err(failed)?;
    if endpoint.is_tls() {
        stream = stream.start_tls_client(tls(&table)?, name).await.map_err(failed)?;
    }
    let inband = peer.tls_only && !endpoint.is_tls();
    let mut wire = new_wire(stream, &table);
    let end_to_end = node.shared.next_serial() as u32;
    let mut cer = table.identity.base_request(base::CAPABILITIES_EXCHANGE, hop_by_hop, end_to_end);
    table.identity.put_capabilities(&mut cer, wire.stream.local_addresses(), inband);
    wire.send(&cer.into_bytes()).await.map_err(failed)?;

    let cea = wire.receive().await.map_err(|reason| format!("no CEA came from {endpoint}: {reason}"))?;
    let capabilities = read_cea(&table, &cea, hop_by_hop, &peer.host)?;
    if inband {
        if !capabilities.offers(Security::Tls) {
            return Err("it does not offer in-band TLS".to_owned());
        }
        wire = new_wire(for_tls(wire)?.start_tls_client(tls(&table)?, name).await.map_err(failed)?, &table);
    } else if !endpoint.is_tls() && !capabilities.offers(Security::None) {
        return Err("it insists on in-band TLS".to_owned());
    }
    Ok(Established::new(wire, capabilities, Grounds::Dialled(endpoint.clone())))
}

fn read_cea(table: &Table, cea: &Message, hop_by_hop: u32, host: &str) -> Result<Capabilities, String> {
    let complaint = table.config.dictionary.complaint(cea).map(|words| format!(": {words}")).unwrap_or_default();
    match (cea.command(), cea.is_request()) {
        (base::CAPABILITIES_EXCHANGE, false) if cea.header().hop_by_hop == hop_by_hop => {}
        (base::CAPABILITIES_EXCHANGE, false) => {
            return Err(format!("its CEA does not copy our CER's Hop-by-Hop Identifier (RFC 6733 §6.2){complaint}"));
        }
        (base::CAPABILITIES_EXCHANGE, true) => return Err("it sent a CER of its own instead of a CEA".to_owned()),
        (command, _) => return Err(format!("it answered our CER with another message (command {command}){complaint}")),
    }
    let malformed = |fault: Fault| format!("its CEA is malformed: {fault}");
    cea.check_header().and_then(|()| cea.avps().check()).map_err(malformed)?;
    let result = cea.result().ok_or_else(|| format!("its CEA has no result{complaint}"))?;
    if !result.is_success() {
        let name = table.config.dictionary.result_name(result).unwrap_or("unknown");
        return Err(format!("it refused our CER with {result} ({name}){complaint}"));
    }
    let capabilities = Capabilities::read(cea).map_err(malformed)?;
    if host != ANY_HOST && !same_name(capabilities.host.as_bytes(), host.as_bytes()) {
        return Err(format!("the host that answered is {}", capabilities.host));
    }
    check_applications(table, &capabilities).map_err(|fault| fault.reason().to_owned())?;
    Ok(capabilities)
}

/// A connection whose CER is acceptable.
pub(crate) struct Caller {
    pub(super) wire: Wire,
    /// Until it is answered.
    cer: Option<Message>,
    pub(super) capabilities: Capabilities,
    grounds: Grounds,
    security: Security,
}

/// Why a connection was not taken, and the host that it claimed to be.
pub(super) struct TurnedAway {
    pub(super) host: Option<String>,
    pub(super) reason: String,
    /// It has a CEA queued.
    pub(super) wire: Option<Wire>,
}

impl Caller {
    /// RFC 6733 §5.6.1.
    pub(super) async fn receive(node: &Node, mut stream: Stream, secure: bool) -> Result<Self, Box<TurnedAway>> {
        let nameless = |reason: String| Box::new(TurnedAway { host: None, reason, wire: None });
        if secure {
            let table = node.shared.table();
            let started = stream.start_tls_server(tls(&table).map_err(nameless)?).await;
            stream = started.map_err(|error| nameless(format!("TLS failed: {}", describe(&error))))?;
        }
        let mut wire = new_wire(stream, &node.shared.table());
        let cer = wire.receive().await.map_err(|reason| nameless(format!("no CER came: {reason}")))?;
        if !cer.is_request() || cer.command() != base::CAPABILITIES_EXCHANGE {
            return Err(nameless(format!("its first message is not a CER, but command {}", cer.command())));
        }
        let table = node.shared.table();
        match Self::judge(&table, &cer, wire.stream.remote().ip(), wire.stream.certificate().cloned()).await {
            Ok((capabilities, grounds, security)) => {
                let host = Some(capabilities.host.clone());
                let caller = Self { wire, cer: Some(cer), capabilities, grounds, security };
                caller.proven(table).await.map_err(|reason| Box::new(TurnedAway { host, reason, wire: None }))
            }
            Err(Refused { fault, reason }) => {
                let host = cer.find(base::ORIGIN_HOST).and_then(|host| host.identity().ok()).map(str::to_owned);
                answer_cer(&mut wire, &table, &cer, Err(&fault));
                Err(Box::new(TurnedAway { host, reason, wire: Some(wire) }))
            }
        }
    }

    /// Anyone can claim a name and offer in-band TLS. From an unknown address the handshake therefore comes before the
    /// peer machine hears of the call, or a stranger could keep the real peer out.
    async fn proven(self, table: Arc<Table>) -> Result<Self, String> {
        if self.grounds != Grounds::Unproven {
            return Ok(self);
        }
        let Established { wire, peer, grounds } = self.accept(table.clone()).await?;
        confirm(&table, peer.host(), &peer, &grounds)?;
        Ok(Self {
            wire,
            cer: None,
            capabilities: peer.capabilities,
            grounds: Grounds::Listed,
            security: Security::None,
        })
    }

    async fn judge(
        table: &Table,
        cer: &Message,
        address: IpAddr,
        certificate: Option<crate::PeerCertificate>,
    ) -> Result<(Capabilities, Grounds, Security), Refused> {
        table.config.dictionary.validate(cer)?;
        let capabilities = Capabilities::read(cer)?;
        let (grounds, security) = admit(table, &capabilities, address, certificate.as_ref()).await?;
        Ok((capabilities, grounds, security))
    }

    pub(super) async fn accept(self, table: Arc<Table>) -> Result<Established, String> {
        let Self { mut wire, cer, capabilities, grounds, security } = self;
        cer.iter().for_each(|cer| answer_cer(&mut wire, &table, cer, Ok(security)));
        wire.send(&[]).await.map_err(|error| describe(&error))?;
        if security == Security::Tls {
            let started = for_tls(wire)?.start_tls_server(tls(&table)?).await;
            wire = new_wire(started.map_err(|error| format!("in-band TLS failed: {}", describe(&error)))?, &table);
        }
        Ok(Established::new(wire, capabilities, grounds))
    }

    /// The wire, with the refusal queued.
    pub(super) fn reject(mut self, table: &Table, fault: &Fault) -> Wire {
        self.cer.iter().for_each(|cer| answer_cer(&mut self.wire, table, cer, Err(fault)));
        self.wire
    }
}

pub(super) fn answer_cer(wire: &mut Wire, table: &Table, cer: &Message, verdict: Result<Security, &Fault>) {
    let result = verdict.map_or_else(Fault::result, |_| ResultCode::SUCCESS);
    let mut cea = table.identity.answer(cer, result);
    if !result.is_protocol_error() {
        table.identity.put_capabilities(&mut cea, wire.stream.local_addresses(), verdict == Ok(Security::Tls));
    }
    if let Err(fault) = verdict {
        cea.put_fault(fault);
    }
    wire.push(&cea.into_bytes());
}

fn new_wire(stream: Stream, table: &Table) -> Wire {
    Wire::new(stream, table.config.max_message.min(MAX_CAPABILITIES), table.config.tap.clone())
}

/// What came in clear must not pass for something that came under TLS.
fn for_tls(wire: Wire) -> Result<Stream, String> {
    if wire.has_unread() { Err("it sent more in clear before in-band TLS began".to_owned()) } else { Ok(wire.stream) }
}

fn tls(table: &Table) -> Result<&Tls, String> {
    table.config.tls.as_ref().ok_or_else(|| "TLS is not configured".to_owned())
}
