//! What a peer says of itself in a CER or CEA (RFC 6733 §5.3).

use dictionaries::base::{self, inband_security_id};

use crate::{Avp, Avps, Fault, Message};

/// RFC 6733 §2.4: the Application-Id by which a relay offers every application.
const RELAY: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub(crate) struct Capabilities {
    pub(crate) host: String,
    pub(crate) realm: String,
    pub(crate) product: String,
    /// Sorted.
    applications: Vec<u32>,
    offers_tls: bool,
    offers_clear: bool,
}

/// A value of Inband-Security-Id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Security {
    None,
    Tls,
}

impl Capabilities {
    pub(crate) const RELAY: u32 = RELAY;

    pub(crate) fn read(message: &Message) -> Result<Self, Fault> {
        let groups = message.find_all(base::VENDOR_SPECIFIC_APPLICATION_ID).map(|group| group.members());
        // §5.3: the Vendor-Id plays no part, and neither does the kind of application.
        let mut applications: Vec<u32> = groups.chain([message.avps()]).flat_map(application_ids).collect();
        applications.sort_unstable();
        applications.dedup();
        let security = message.find_all(base::INBAND_SECURITY_ID).map(|avp| avp.u32());
        let security = security.collect::<Result<Vec<u32>, Fault>>()?;
        let product = message.find(base::PRODUCT_NAME).map(|name| String::from_utf8_lossy(name.data()));
        Ok(Self {
            host: message.require(base::ORIGIN_HOST)?.identity()?.to_owned(),
            realm: message.require(base::ORIGIN_REALM)?.identity()?.to_owned(),
            product: product.unwrap_or_default().chars().filter(|letter| !letter.is_control()).take(80).collect(),
            applications,
            offers_tls: security.contains(&inband_security_id::TLS),
            offers_clear: security.is_empty() || security.contains(&inband_security_id::NO_INBAND_SECURITY),
        })
    }

    pub(crate) fn applications(&self) -> &[u32] {
        &self.applications
    }

    pub(crate) fn is_relay(&self) -> bool {
        self.applications.last() == Some(&RELAY)
    }

    pub(crate) fn supports(&self, application: u32) -> bool {
        self.is_relay() || self.applications.binary_search(&application).is_ok()
    }

    pub(crate) fn offers(&self, security: Security) -> bool {
        match security {
            Security::None => self.offers_clear,
            Security::Tls => self.offers_tls,
        }
    }
}

fn application_ids(avps: Avps<'_>) -> impl Iterator<Item = u32> {
    let names_one = |avp: &Avp<'_>| avp.is(base::AUTH_APPLICATION_ID) || avp.is(base::ACCT_APPLICATION_ID);
    avps.filter(names_one).filter_map(|avp| avp.u32().ok())
}
