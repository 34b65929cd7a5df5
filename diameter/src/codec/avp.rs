//! AVPs as views on a received buffer (RFC 6733 §4.1).

use std::fmt;

use dictionaries::AvpKey;

use super::{Address, Fault, MAX_LENGTH, ResultCode, Time, padded, word};

pub(super) const VENDOR_FLAG: u8 = 0x80;
pub(super) const MANDATORY_FLAG: u8 = 0x40;

/// One AVP of a message. Its typed readers fail with the [`Fault`] that answers a bad value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Avp<'a> {
    /// Header and data, without padding.
    bytes: &'a [u8],
    code: u32,
    vendor: u32,
}

impl<'a> Avp<'a> {
    /// The AVP Code.
    #[inline]
    pub fn code(&self) -> u32 {
        self.code
    }

    /// The Vendor-ID; 0 for none.
    #[inline]
    pub fn vendor(&self) -> u32 {
        self.vendor
    }

    /// The flags octet.
    #[inline]
    pub fn flags(&self) -> u8 {
        self.bytes[4]
    }

    /// Whether the M flag is set.
    #[inline]
    pub fn is_mandatory(&self) -> bool {
        self.flags() & MANDATORY_FLAG != 0
    }

    #[inline]
    pub(crate) fn has_vendor_flag(&self) -> bool {
        self.flags() & VENDOR_FLAG != 0
    }

    /// Its code, vendor and M flag, as received.
    #[inline]
    pub fn key(&self) -> AvpKey {
        AvpKey { code: self.code, vendor: self.vendor, mandatory: self.is_mandatory() }
    }

    /// Whether it has the code and vendor of `key`.
    #[inline]
    pub fn is(&self, key: AvpKey) -> bool {
        self.code == key.code && self.vendor == key.vendor
    }

    /// Header and data, without padding.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The data, as an OctetString.
    #[inline]
    pub fn data(&self) -> &'a [u8] {
        &self.bytes[if self.has_vendor_flag() { 12 } else { 8 }..]
    }

    /// The data, which must be `N` octets long.
    #[inline]
    pub fn array<const N: usize>(&self) -> Result<[u8; N], Fault> {
        self.data().try_into().map_err(|_| self.bad_length())
    }

    /// An Unsigned32, or an Enumerated that is not negative.
    #[inline]
    pub fn u32(&self) -> Result<u32, Fault> {
        self.array().map(u32::from_be_bytes)
    }

    /// An Unsigned64.
    pub fn u64(&self) -> Result<u64, Fault> {
        self.array().map(u64::from_be_bytes)
    }

    /// An Integer32 or Enumerated.
    #[inline]
    pub fn i32(&self) -> Result<i32, Fault> {
        self.array().map(i32::from_be_bytes)
    }

    /// An Integer64.
    pub fn i64(&self) -> Result<i64, Fault> {
        self.array().map(i64::from_be_bytes)
    }

    /// A Float32.
    pub fn f32(&self) -> Result<f32, Fault> {
        self.array().map(f32::from_be_bytes)
    }

    /// A Float64.
    pub fn f64(&self) -> Result<f64, Fault> {
        self.array().map(f64::from_be_bytes)
    }

    /// A Time.
    #[inline]
    pub fn time(&self) -> Result<Time, Fault> {
        self.u32().map(Time::from_wire)
    }

    /// A UTF8String, DiameterURI or IPFilterRule.
    #[inline]
    pub fn utf8(&self) -> Result<&'a str, Fault> {
        str::from_utf8(self.data()).map_err(|_| Fault::invalid_value(*self))
    }

    /// A DiameterIdentity: 1 to 255 visible ASCII characters (RFC 6733 §4.3.1).
    #[inline]
    pub fn identity(&self) -> Result<&'a str, Fault> {
        if is_identity(self.data()) { self.utf8() } else { Err(Fault::invalid_value(*self)) }
    }

    /// An Address.
    pub fn address(&self) -> Result<Address<'a>, Fault> {
        Address::parse(self.data()).ok_or_else(|| self.bad_length())
    }

    /// The members of a Grouped AVP.
    #[inline]
    pub fn members(&self) -> Avps<'a> {
        Avps::new(self.data())
    }

    #[cold]
    pub(crate) fn bad_length(&self) -> Fault {
        Fault::new(ResultCode::INVALID_AVP_LENGTH, "the length does not fit the AVP's type").blaming(*self)
    }
}

#[inline]
pub(crate) fn is_identity(name: &[u8]) -> bool {
    const ONES: u64 = u64::MAX / 0xFF;
    // Eight at a time: names are too short for a vectorised loop. An octet outside `!` to `~` sets its high bit.
    let visible = |octets: &[u8; 8]| {
        let word = u64::from_ne_bytes(*octets);
        (word | word.wrapping_add(ONES) | !word.wrapping_add(ONES * u64::from(0x80 - b'!'))) & (ONES * 0x80) == 0
    };
    match name.last_chunk() {
        Some(last) => name.len() <= 255 && visible(last) && name.as_chunks().0.iter().all(visible),
        None => !name.is_empty() && name.iter().all(u8::is_ascii_graphic),
    }
}

/// Shows no data: it may be a key.
impl fmt::Debug for Avp<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Avp({}:{}, {} octets)", self.vendor, self.code, self.data().len())
    }
}

/// The AVPs of a message or group, in order. It ends early at one whose length is impossible; see [`Avps::check`].
#[derive(Clone)]
pub struct Avps<'a> {
    rest: &'a [u8],
}

impl<'a> Avps<'a> {
    /// The AVPs encoded in `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// The first with this code and vendor.
    #[inline]
    pub fn get(&self, key: AvpKey) -> Option<Avp<'a>> {
        self.clone().find(|avp| avp.is(key))
    }

    /// The first with each of these codes and vendors, in one pass.
    #[inline(always)]
    pub fn get_each<const N: usize>(&self, keys: [AvpKey; N]) -> [Option<Avp<'a>>; N] {
        let mut found = [None; N];
        for avp in self.clone() {
            for (key, place) in keys.iter().zip(&mut found) {
                if avp.is(*key) && place.is_none() {
                    *place = Some(avp);
                }
            }
        }
        found
    }

    /// Fails if an impossible length keeps the iterator from reaching the end.
    #[inline]
    pub fn check(&self) -> Result<(), Fault> {
        let mut all = self.clone();
        all.by_ref().for_each(drop);
        all.unreadable().map_or(Ok(()), |key| Err(Fault::unreadable(key, 0)))
    }

    /// Once the iterator has ended: the AVP that stopped it, its header padded with zeros (RFC 6733 §7.1.5).
    #[inline]
    pub(crate) fn unreadable(&self) -> Option<AvpKey> {
        if self.rest.is_empty() {
            return None;
        }
        let mut header = [0; 12];
        let present = self.rest.len().min(header.len());
        header[..present].copy_from_slice(&self.rest[..present]);
        let vendor = if header[4] & VENDOR_FLAG == 0 { 0 } else { word(&header, 8)? };
        Some(AvpKey { code: word(&header, 0)?, vendor, mandatory: header[4] & MANDATORY_FLAG != 0 })
    }
}

impl<'a> Iterator for Avps<'a> {
    type Item = Avp<'a>;

    #[inline]
    fn next(&mut self) -> Option<Avp<'a>> {
        let (code, length) = code_and_length(self.rest)?;
        let bytes = &self.rest[..length];
        let vendor = if bytes[4] & VENDOR_FLAG == 0 { 0 } else { word(bytes, 8)? };
        // Some peers leave the last member's padding out of a group's length.
        self.rest = self.rest.get(padded(length)..).unwrap_or_default();
        Some(Avp { bytes, code, vendor })
    }
}

/// Those of the AVP that `octets` begin with, unless its length is impossible.
#[inline(always)]
pub(super) fn code_and_length(octets: &[u8]) -> Option<(u32, usize)> {
    let head: &[u8; 8] = octets.first_chunk()?;
    let (code, length) = (word(head, 0)?, word(head, 4)? as usize & MAX_LENGTH);
    let shortest = if head[4] & VENDOR_FLAG == 0 { 8 } else { 12 };
    (shortest..=octets.len()).contains(&length).then_some((code, length))
}

impl fmt::Debug for Avps<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
