//! The AVPs by which a node names itself, and the messages that consist of them.

use std::net::IpAddr;

use dictionaries::base;

use super::{Application, Config};
use crate::codec::{HEADER_LENGTH, put};
use crate::peer::Capabilities;
use crate::{Header, Message, MessageBuilder, ResultCode};

/// Encoded once, since every message carries some of them.
#[derive(Debug)]
pub(crate) struct Identity {
    host: String,
    /// Origin-Host and Origin-Realm.
    origin: Vec<u8>,
    /// Each application, and the AVP that names it.
    applications: Vec<(Application, Vec<u8>)>,
    /// What follows Host-IP-Address in a CER or CEA.
    capabilities: Vec<u8>,
    state_id: u32,
}

impl Identity {
    pub(crate) fn new(config: &Config, state_id: u32) -> Self {
        let mut origin = Vec::new();
        put(&mut origin, base::ORIGIN_HOST, &config.host);
        put(&mut origin, base::ORIGIN_REALM, &config.realm);
        let applications: Vec<_> = config.applications.iter().map(|&one| (one, application_avp(one))).collect();

        let mut capabilities = Vec::new();
        put(&mut capabilities, base::VENDOR_ID, 0_u32);
        put(&mut capabilities, base::PRODUCT_NAME, &config.product);
        put(&mut capabilities, base::ORIGIN_STATE_ID, state_id);
        let vendors: std::collections::BTreeSet<u32> = config.applications.iter().map(|one| one.vendor).collect();
        vendors.range(1..).for_each(|vendor| put(&mut capabilities, base::SUPPORTED_VENDOR_ID, vendor));
        applications.iter().for_each(|(_, avp)| capabilities.extend_from_slice(avp));
        if config.relay {
            put(&mut capabilities, base::AUTH_APPLICATION_ID, Capabilities::RELAY);
        }
        Self { host: config.host.clone(), origin, applications, capabilities, state_id }
    }

    #[inline]
    pub(crate) fn is_host(&self, name: &[u8]) -> bool {
        same_name(name, self.host.as_bytes())
    }

    /// RFC 6733 §6.2.
    pub(crate) fn answer(&self, request: &Message, result: ResultCode) -> MessageBuilder {
        let header = request.header();
        let mut answer = MessageBuilder::new(header.answer(result));
        if let Some(session) = request.find(base::SESSION_ID) {
            answer.put_avp(session);
        }
        if let Some((Application { vendor: 1.., .. }, avp)) = self.application(header.application)
            && !result.is_protocol_error()
        {
            answer.put_raw(avp);
        }
        answer.put_result(result).put_raw(&self.origin);
        for proxy in request.find_all(base::PROXY_INFO) {
            answer.put_avp(proxy);
        }
        answer
    }

    /// A request in a new session. `serial` must not repeat while the node runs.
    pub(crate) fn request(&self, header: Header, realm: &str, serial: u64) -> MessageBuilder {
        let mut request = MessageBuilder::new(Header { end_to_end: serial as u32, ..header });
        // §8.8: the host, then the two halves of a 64-bit number.
        request.put_with(base::SESSION_ID, |out| {
            out.extend_from_slice(self.host.as_bytes());
            for half in [(serial >> 32) as u32, serial as u32] {
                out.push(b';');
                out.extend_from_slice(itoa::Buffer::new().format(half).as_bytes());
            }
        });
        if let Some((_, avp)) = self.application(header.application) {
            request.put_raw(avp);
        }
        request.put_raw(&self.origin).put(base::DESTINATION_REALM, realm);
        request
    }

    /// The start of a CER, DWR or DPR.
    pub(crate) fn base_request(&self, command: u32, hop_by_hop: u32, end_to_end: u32) -> MessageBuilder {
        let header = Header { hop_by_hop, end_to_end, ..Header::request(base::APPLICATION, command) };
        let mut request = MessageBuilder::new(header);
        request.put_raw(&self.origin);
        request
    }

    pub(crate) fn put_state_id(&self, message: &mut MessageBuilder) {
        message.put(base::ORIGIN_STATE_ID, self.state_id);
    }

    /// The rest of a CER or CEA.
    pub(crate) fn put_capabilities(&self, message: &mut MessageBuilder, addresses: &[IpAddr], inband_tls: bool) {
        for address in addresses {
            message.put(base::HOST_IP_ADDRESS, address);
        }
        message.put_raw(&self.capabilities);
        message.put_some(base::INBAND_SECURITY_ID, inband_tls.then_some(base::inband_security_id::TLS));
    }

    fn application(&self, id: u32) -> Option<&(Application, Vec<u8>)> {
        self.applications.iter().find(|(application, _)| application.id == id)
    }
}

/// Identities ignore letter case, but nearly always come as they were configured.
#[inline]
pub(crate) fn same_name(a: &[u8], b: &[u8]) -> bool {
    a == b || a.eq_ignore_ascii_case(b)
}

fn application_avp(application: Application) -> Vec<u8> {
    let key = if application.accounting { base::ACCT_APPLICATION_ID } else { base::AUTH_APPLICATION_ID };
    let mut scratch = MessageBuilder::new(Header::request(0, 0));
    match application.vendor {
        0 => scratch.put(key, application.id),
        vendor => scratch.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
            group.put(base::VENDOR_ID, vendor).put(key, application.id);
        }),
    };
    scratch.into_bytes().split_off(HEADER_LENGTH)
}
