//! Messages as views on a received buffer (RFC 6733 §3).

use std::fmt;
use std::ops::BitOr;

use bytes::Bytes;
use dictionaries::{AvpKey, base};

use super::{Avp, Avps, Fault, HEADER_LENGTH, Index, MAX_LENGTH, ResultCode, word};

pub(super) const VERSION: u8 = 1;

/// A whole message. Cloning it shares the buffer.
#[derive(Clone, PartialEq, Eq)]
pub struct Message {
    /// Never shorter than a header.
    bytes: Bytes,
    pub(crate) index: Index,
}

impl Message {
    /// Checks the version, the length, and the lengths of the AVPs. [`Dictionary::validate`] checks the rest.
    ///
    /// [`Dictionary::validate`]: crate::Dictionary::validate
    pub fn parse(bytes: impl Into<Bytes>) -> Result<Self, Fault> {
        let message = Self::unchecked(bytes).ok_or_else(bad_length)?;
        message.check()?;
        Ok(message)
    }

    /// Makes the checks of [`parse`](Self::parse) on a message that was taken [`unchecked`](Self::unchecked).
    #[inline]
    pub fn check(&self) -> Result<(), Fault> {
        self.check_header()?;
        if self.index.is_whole { Ok(()) } else { self.avps().check() }
    }

    /// A view on anything as long as a header, to show or answer a malformed message. It yields the AVPs before the
    /// first broken one.
    #[inline]
    pub fn unchecked(bytes: impl Into<Bytes>) -> Option<Self> {
        let bytes = bytes.into();
        (bytes.len() >= HEADER_LENGTH).then(|| Self::indexed(bytes))
    }

    #[inline]
    pub(super) fn indexed(bytes: Bytes) -> Self {
        Self { index: Index::new(&bytes), bytes }
    }

    /// The length that the message at the start of a stream claims, once its first four octets are there.
    #[inline]
    pub fn announced_length(stream: &[u8]) -> Option<usize> {
        Some(word(stream, 0)? as usize & MAX_LENGTH)
    }

    #[inline]
    pub(crate) fn check_header(&self) -> Result<(), Fault> {
        if self.bytes[0] != VERSION {
            return Err(Fault::new(ResultCode::UNSUPPORTED_VERSION, "only version 1 is supported"));
        }
        if Self::announced_length(&self.bytes) != Some(self.bytes.len()) || !self.bytes.len().is_multiple_of(4) {
            return Err(bad_length());
        }
        Ok(())
    }

    /// The message as it is on the wire.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The data of one of its AVPs, sharing the buffer, so that it can outlive the borrow without a copy.
    ///
    /// # Panics
    /// If the AVP is another message's.
    pub fn share(&self, avp: Avp<'_>) -> Bytes {
        self.bytes.slice_ref(avp.data())
    }

    /// The header.
    #[inline]
    pub fn header(&self) -> Header {
        Header::read(&self.bytes)
    }

    /// The Command Code.
    #[inline]
    pub fn command(&self) -> u32 {
        self.header().command
    }

    /// The Application-ID.
    #[inline]
    pub fn application(&self) -> u32 {
        self.header().application
    }

    /// Whether the R bit is set.
    #[inline]
    pub fn is_request(&self) -> bool {
        self.header().flags.contains(Flags::REQUEST)
    }

    /// The AVPs outside any group.
    #[inline]
    pub fn avps(&self) -> Avps<'_> {
        Avps::new(&self.bytes[HEADER_LENGTH..])
    }

    /// The first AVP with this code and vendor.
    #[inline(always)]
    pub fn find(&self, key: AvpKey) -> Option<Avp<'_>> {
        self.index.find(&self.bytes, key)
    }

    /// The first AVP with each of these codes and vendors.
    #[inline(always)]
    pub fn find_each<const N: usize>(&self, keys: [AvpKey; N]) -> [Option<Avp<'_>>; N] {
        // `map` would not be inlined, and each key's slot would be worked out at run time.
        let mut found = [None; N];
        for (place, key) in found.iter_mut().zip(keys) {
            *place = self.find(key);
        }
        found
    }

    /// Every AVP with this code and vendor.
    #[inline]
    pub fn find_all(&self, key: AvpKey) -> impl Iterator<Item = Avp<'_>> + Clone {
        self.index.find_all(&self.bytes, key)
    }

    /// The first AVP with this code and vendor, or `DIAMETER_MISSING_AVP`.
    #[inline(always)]
    pub fn require(&self, key: AvpKey) -> Result<Avp<'_>, Fault> {
        self.find(key).ok_or_else(|| Fault::missing(key, 0))
    }

    /// The Result-Code or Experimental-Result, whichever comes first.
    pub fn result(&self) -> Option<ResultCode> {
        match self.find_each([base::RESULT_CODE, base::EXPERIMENTAL_RESULT]) {
            [Some(result), None] => result.u32().ok().map(ResultCode::new),
            _ => result_among(self.avps()),
        }
    }
}

pub(super) fn result_among(mut avps: Avps<'_>) -> Option<ResultCode> {
    let avp = avps.find(|avp| avp.is(base::RESULT_CODE) || avp.is(base::EXPERIMENTAL_RESULT))?;
    if avp.is(base::RESULT_CODE) {
        return avp.u32().ok().map(ResultCode::new);
    }
    let [vendor, code] = avp.members().get_each([base::VENDOR_ID, base::EXPERIMENTAL_RESULT_CODE]);
    // With vendor 0 it would pass for a Result-Code.
    let vendor = vendor?.u32().ok().filter(|vendor| *vendor != 0)?;
    Some(ResultCode::experimental(vendor, code?.u32().ok()?))
}

fn bad_length() -> Fault {
    Fault::new(ResultCode::INVALID_MESSAGE_LENGTH, "the message length is invalid")
}

/// Shows no data: it may hold keys.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Message").field(&self.header()).field(&self.avps()).finish()
    }
}

/// A message header, less its version and length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The Command Flags.
    pub flags: Flags,
    /// The Command Code, of 24 bits.
    pub command: u32,
    /// The Application-ID.
    pub application: u32,
    /// The Hop-by-Hop Identifier.
    pub hop_by_hop: u32,
    /// The End-to-End Identifier.
    pub end_to_end: u32,
}

impl Header {
    /// The header of a request whose identifiers are still 0. Only the base protocol's are not proxiable.
    pub fn request(application: u32, command: u32) -> Self {
        let flags = if application == base::APPLICATION { Flags::REQUEST } else { Flags::REQUEST | Flags::PROXIABLE };
        Self { flags, command, application, hop_by_hop: 0, end_to_end: 0 }
    }

    /// The header that answers this one with `result` (RFC 6733 §6.2).
    pub fn answer(self, result: ResultCode) -> Self {
        let error = if result.is_protocol_error() { Flags::ERROR.0 } else { 0 };
        Self { flags: Flags(self.flags.0 & Flags::PROXIABLE.0 | error), ..self }
    }

    #[inline]
    pub(crate) fn read(bytes: &[u8]) -> Self {
        let field = |at| word(bytes, at).unwrap_or(0);
        Self {
            flags: Flags((field(4) >> 24) as u8),
            command: field(4) & 0xFF_FFFF,
            application: field(8),
            hop_by_hop: field(12),
            end_to_end: field(16),
        }
    }

    /// Overwrites the header at the start of `message`, and sets its length to that of the slice.
    #[inline]
    pub(crate) fn write(self, message: &mut [u8]) {
        let words = [
            u32::from(VERSION) << 24 | message.len().min(MAX_LENGTH) as u32,
            u32::from(self.flags.0) << 24 | self.command & 0xFF_FFFF,
            self.application,
            self.hop_by_hop,
            self.end_to_end,
        ];
        message[..HEADER_LENGTH].copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
    }
}

/// The Command Flags octet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    /// R: a request.
    pub const REQUEST: Self = Self(0x80);
    /// P: it may be proxied, relayed or redirected.
    pub const PROXIABLE: Self = Self(0x40);
    /// E: a protocol error.
    pub const ERROR: Self = Self(0x20);
    /// T: it may have been sent before.
    pub const RETRANSMITTED: Self = Self(0x10);

    /// Whether every flag of `other` is set.
    #[inline]
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// As in `RP--`.
impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        [(Self::REQUEST, "R"), (Self::PROXIABLE, "P"), (Self::ERROR, "E"), (Self::RETRANSMITTED, "T")]
            .into_iter()
            .try_for_each(|(flag, letter)| f.write_str(if self.contains(flag) { letter } else { "-" }))
    }
}
