//! The HSS as an HLR, on Zh'.

use std::net::IpAddr;
use std::sync::Arc;

use gba::Resync;
use hlr::{AuthenticationSet, Digits, Register, Server};
use text::AddressRange;
use text::error::Result;

use crate::subscribers::{Issued, Subscribers};

/// The subscribers whose IMPI starts with an IMSI.
pub struct Hlr(pub Arc<Subscribers>);

impl Hlr {
    /// Answers callers on loopback, and in the ranges `from`.
    pub(super) async fn serve(self, address: &hlr::Address, from: Vec<AddressRange>) -> Result<Server> {
        let admits = move |caller: IpAddr| caller.is_loopback() || from.iter().any(|range| range.contains(caller));
        let subscribers = self.0.len();
        let server = Server::start(address, Arc::new(self), admits, None).await?;
        tracing::info!(interface = "hlr", address = %server.address(), subscribers, "listening");
        Ok(server)
    }
}

impl Register for Hlr {
    fn authenticate(&self, imsi: &Digits, resync: Option<&Resync>) -> Option<Option<AuthenticationSet>> {
        Some(match self.0.by_private_id(imsi.as_str())?.issue(resync, "") {
            Ok(Issued::Quintet(quintet)) => Some(AuthenticationSet::Quintuplet(quintet)),
            Ok(Issued::Triplet(triplet)) => Some(AuthenticationSet::Triplet(triplet)),
            _ => None,
        })
    }

    fn imsi(&self, msisdn: &Digits) -> Option<Digits> {
        Digits::new(self.0.by_public_id(msisdn.as_str())?.impi.imsi()?)
    }
}
