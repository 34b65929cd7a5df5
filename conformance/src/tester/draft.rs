//! Messages that can be edited, and spoilt, before they are sent.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use diameter::{Avps, Header, Message, MessageBuilder, Time, Value};
use dictionaries::{AvpKey, base, gba};

const HEADER_LENGTH: usize = 20;

/// A Hop-by-Hop or End-to-End Identifier that no earlier run is likely to have used.
fn next_id() -> u32 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| fastrand::u32(..).into());
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Whose name a tester speaks in.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) host: String,
    pub(crate) realm: String,
}

impl Identity {
    /// RFC 6733 §8.8.
    pub(crate) fn new_session(&self) -> String {
        format!("{};{};{}", self.host, Time::now().unix() as u32, next_id())
    }

    /// A request of the base protocol.
    pub(crate) fn base_request(&self, command: u32) -> Draft {
        Draft::new(Header::request(base::APPLICATION, command)).renewed().origin(self)
    }

    /// A request of a 3GPP application, in a new session.
    pub(crate) fn request(&self, application: u32, command: u32, realm: &str) -> Draft {
        let start =
            Draft::new(Header::request(application, command)).renewed().with(base::SESSION_ID, self.new_session());
        start.application(gba::VENDOR, application).origin(self).with(base::DESTINATION_REALM, realm)
    }
}

#[derive(Clone)]
pub(crate) struct Draft {
    pub(crate) header: Header,
    /// Each is an encoded AVP with its padding, or any octets.
    pub(crate) avps: Vec<Vec<u8>>,
}

fn encode(write: impl FnOnce(&mut MessageBuilder)) -> Vec<u8> {
    let mut builder = MessageBuilder::new(Header::request(0, 0));
    write(&mut builder);
    builder.into_bytes().split_off(HEADER_LENGTH)
}

fn is(octets: &[u8], key: AvpKey) -> bool {
    Avps::new(octets).next().is_some_and(|avp| avp.is(key))
}

impl Draft {
    pub(crate) fn new(header: Header) -> Self {
        Self { header, avps: Vec::new() }
    }

    /// The same octets as `message`, even from an unreadable AVP on.
    pub(crate) fn of(message: &Message) -> Self {
        let (mut draft, mut rest) = (Self::new(message.header()), &message.as_bytes()[HEADER_LENGTH..]);
        for avp in message.avps() {
            let octets;
            (octets, rest) = rest.split_at(avp.as_bytes().len().next_multiple_of(4).min(rest.len()));
            draft.avps.push(octets.to_vec());
        }
        draft.raw(rest)
    }

    /// With new identifiers.
    pub(crate) fn renewed(mut self) -> Self {
        (self.header.hop_by_hop, self.header.end_to_end) = (next_id(), next_id());
        self
    }

    pub(crate) fn header(mut self, change: impl FnOnce(&mut Header)) -> Self {
        change(&mut self.header);
        self
    }

    pub(crate) fn raw(mut self, octets: &[u8]) -> Self {
        self.avps.push(octets.to_vec());
        self
    }

    /// Adds what `write` puts.
    pub(crate) fn build(self, write: impl FnOnce(&mut MessageBuilder) -> &mut MessageBuilder) -> Self {
        self.raw(&encode(|builder| _ = write(builder)))
    }

    /// Adds an AVP.
    pub(crate) fn with(self, key: AvpKey, value: impl Value) -> Self {
        self.build(|builder| builder.put(key, value))
    }

    /// Changes the value of the first AVP of a kind, if there is one. Its M flag stays.
    pub(crate) fn set(mut self, key: AvpKey, value: impl Value) -> Self {
        if let Some(octets) = self.avps.iter_mut().find(|octets| is(octets, key)) {
            let key = Avps::new(octets).next().map_or(key, |avp| avp.key());
            *octets = encode(|builder| _ = builder.put(key, value));
        }
        self
    }

    pub(crate) fn without(mut self, key: AvpKey) -> Self {
        self.avps.retain(|octets| !is(octets, key));
        self
    }

    pub(crate) fn origin(self, identity: &Identity) -> Self {
        self.with(base::ORIGIN_HOST, &identity.host).with(base::ORIGIN_REALM, &identity.realm)
    }

    /// Adds a Vendor-Specific-Application-Id.
    pub(crate) fn application(self, vendor: u32, id: u32) -> Self {
        self.build(|builder| {
            builder.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
                _ = group.put(base::VENDOR_ID, vendor).put(base::AUTH_APPLICATION_ID, id)
            })
        })
    }

    pub(crate) fn builder(&self) -> MessageBuilder {
        let mut builder = MessageBuilder::new(self.header);
        builder.put_raw(&self.avps.concat());
        builder
    }

    pub(crate) fn finish(&self) -> Message {
        self.builder().finish()
    }
}
