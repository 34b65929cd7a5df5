//! Writing messages.

use std::fmt;

use dictionaries::{AvpKey, base};

use super::avp::{MANDATORY_FLAG, VENDOR_FLAG};
use super::message::result_among;
use super::{Avp, Avps, Fault, HEADER_LENGTH, Header, MAX_LENGTH, Message, ResultCode, Value, padded};

/// Enough for most messages, and small enough for an allocator's fastest path.
const USUAL_LENGTH: usize = 1000;

/// Encodes a message as its AVPs are added.
///
/// ```
/// use diameter_stack::{Header, MessageBuilder, base};
///
/// let mut builder = MessageBuilder::new(Header::request(base::APPLICATION, base::DEVICE_WATCHDOG));
/// builder.put(base::ORIGIN_HOST, "a.example").put(base::ORIGIN_REALM, "example");
/// let message = builder.finish();
/// assert_eq!(message.require(base::ORIGIN_HOST)?.identity()?, "a.example");
/// # Ok::<(), diameter_stack::Fault>(())
/// ```
#[derive(Clone)]
pub struct MessageBuilder {
    bytes: Vec<u8>,
}

impl MessageBuilder {
    /// A message without AVPs.
    #[inline]
    pub fn new(header: Header) -> Self {
        let mut bytes = Vec::with_capacity(USUAL_LENGTH);
        bytes.extend_from_slice(&[0; HEADER_LENGTH]);
        header.write(&mut bytes);
        Self { bytes }
    }

    /// The header so far.
    #[inline]
    pub fn header(&self) -> Header {
        Header::read(&self.bytes)
    }

    /// Replaces the header.
    #[inline]
    pub fn set_header(&mut self, header: Header) -> &mut Self {
        header.write(&mut self.bytes);
        self
    }

    /// The AVPs so far.
    pub fn avps(&self) -> Avps<'_> {
        Avps::new(&self.bytes[HEADER_LENGTH..])
    }

    /// Whether the message so far is within the 16 MiB that its header can announce.
    pub fn fits(&self) -> bool {
        self.bytes.len() <= MAX_LENGTH
    }

    /// The Result-Code or Experimental-Result so far.
    #[inline]
    pub fn result(&self) -> Option<ResultCode> {
        result_among(self.avps())
    }

    /// Adds an AVP.
    #[inline(always)]
    pub fn put(&mut self, key: AvpKey, value: impl Value) -> &mut Self {
        put(&mut self.bytes, key, value);
        self
    }

    /// Adds an AVP if there is a value.
    #[inline(always)]
    pub fn put_some(&mut self, key: AvpKey, value: Option<impl Value>) -> &mut Self {
        match value {
            Some(value) => self.put(key, value),
            None => self,
        }
    }

    /// Adds an AVP whose data `write` appends. It must leave the rest of the buffer alone.
    #[inline]
    pub fn put_with(&mut self, key: AvpKey, write: impl FnOnce(&mut Vec<u8>)) -> &mut Self {
        let start = open(&mut self.bytes, key);
        write(&mut self.bytes);
        close(&mut self.bytes, start);
        self
    }

    /// Adds a Grouped AVP that holds what `members` adds.
    #[inline]
    pub fn group(&mut self, key: AvpKey, members: impl FnOnce(&mut Self)) -> &mut Self {
        let start = open(&mut self.bytes, key);
        members(self);
        close(&mut self.bytes, start);
        self
    }

    /// Adds a received AVP as it is.
    #[inline]
    pub fn put_avp(&mut self, avp: Avp<'_>) -> &mut Self {
        put_avp(&mut self.bytes, avp);
        self
    }

    /// Adds octets as they are, right or wrong: AVPs encoded earlier, or a test's broken ones.
    #[inline]
    pub fn put_raw(&mut self, octets: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(octets);
        self
    }

    /// Adds a Result-Code or an Experimental-Result.
    #[inline]
    pub fn put_result(&mut self, result: ResultCode) -> &mut Self {
        match result.vendor() {
            0 => self.put(base::RESULT_CODE, result.code()),
            vendor => self.group(base::EXPERIMENTAL_RESULT, |group| {
                group.put(base::VENDOR_ID, vendor).put(base::EXPERIMENTAL_RESULT_CODE, result.code());
            }),
        }
    }

    /// Adds a fault's Error-Message and Failed-AVP.
    pub fn put_fault(&mut self, fault: &Fault) -> &mut Self {
        self.put(base::ERROR_MESSAGE, fault.reason());
        if fault.culprit().is_some() {
            self.group(base::FAILED_AVP, |group| {
                for avp in fault.failed_avps() {
                    group.put_avp(avp);
                }
            });
        }
        self
    }

    /// The message. One over 16 MiB cannot state its length: a [`Node`](crate::Node) refuses to send it, and
    /// [`Message::parse`] to read it.
    #[inline]
    pub fn finish(self) -> Message {
        Message::indexed(self.into_bytes().into())
    }

    /// The message as it goes on the wire.
    #[inline]
    pub fn into_bytes(mut self) -> Vec<u8> {
        self.header().write(&mut self.bytes);
        self.bytes
    }
}

/// A copy, to add to.
impl From<&Message> for MessageBuilder {
    fn from(message: &Message) -> Self {
        Self { bytes: message.as_bytes().to_vec() }
    }
}

/// Shows no data: it may hold keys.
impl fmt::Debug for MessageBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MessageBuilder").field(&self.header()).finish()
    }
}

#[inline(always)]
pub(crate) fn put(out: &mut Vec<u8>, key: AvpKey, value: impl Value) {
    let start = open(out, key);
    value.encode(out);
    close(out, start);
}

#[inline]
pub(crate) fn put_avp(out: &mut Vec<u8>, avp: Avp<'_>) {
    out.extend_from_slice(avp.as_bytes());
    pad(out, avp.as_bytes().len());
}

#[inline(always)]
fn open(out: &mut Vec<u8>, key: AvpKey) -> usize {
    let start = out.len();
    let flags = if key.mandatory { MANDATORY_FLAG } else { 0 } | if key.vendor == 0 { 0 } else { VENDOR_FLAG };
    out.extend_from_slice(&(u64::from(key.code) << 32 | u64::from(flags) << 24).to_be_bytes());
    if key.vendor != 0 {
        out.extend_from_slice(&key.vendor.to_be_bytes());
    }
    start
}

#[inline]
fn close(out: &mut Vec<u8>, start: usize) {
    let length = out.len() - start;
    out[start + 5..start + 8].copy_from_slice(&(length.min(MAX_LENGTH) as u32).to_be_bytes()[1..]);
    pad(out, length);
}

#[inline]
fn pad(out: &mut Vec<u8>, length: usize) {
    // A write of fixed size, then a cut, is cheaper than a write of 0 to 3 octets.
    let end = out.len() + padded(length) - length;
    out.extend_from_slice(&[0; 4]);
    out.truncate(end);
}
