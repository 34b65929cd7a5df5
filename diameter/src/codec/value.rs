//! The data formats of RFC 6733 §4.2 and §4.3, for writing.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

/// What can be the data of an AVP: numbers, octets, text, [`Time`] and addresses.
pub trait Value {
    /// Appends the data, without padding.
    fn encode(&self, out: &mut Vec<u8>);
}

macro_rules! encode_as {
    ($($kind:ty),+ => |$value:ident| $octets:expr) => {$(
        impl Value for $kind {
            #[inline]
            fn encode(&self, out: &mut Vec<u8>) {
                let $value = self;
                out.extend_from_slice($octets);
            }
        }
    )+};
}

encode_as!(u32, u64, i32, i64, f32, f64 => |number| &number.to_be_bytes());
encode_as!([u8], Vec<u8> => |octets| octets);
encode_as!(str, String => |text| text.as_bytes());
encode_as!(Time => |time| &time.0.to_be_bytes());

impl<const N: usize> Value for [u8; N] {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

impl<T: Value + ?Sized> Value for &T {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        (**self).encode(out);
    }
}

/// One value after the other, such as RAND and AUTN.
impl<A: Value, B: Value> Value for (A, B) {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        self.0.encode(out);
        self.1.encode(out);
    }
}

/// A Time: a second between 1968 and 2104, by the rule of RFC 5905 for the wrap in 2036.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Time(u32);

const SECONDS_1900_TO_1970: i64 = 2_208_988_800;

impl Time {
    /// The present second.
    pub fn now() -> Self {
        Self::from_unix(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64))
    }

    /// From seconds since 1970. A time outside the range wraps around.
    pub const fn from_unix(seconds: i64) -> Self {
        Self(seconds.wrapping_add(SECONDS_1900_TO_1970) as u32)
    }

    /// Seconds since 1970.
    pub const fn unix(self) -> i64 {
        let era = if self.0 >> 31 == 0 { 1 << 32 } else { 0 };
        self.0 as i64 + era - SECONDS_1900_TO_1970
    }

    pub(super) const fn from_wire(seconds: u32) -> Self {
        Self(seconds)
    }
}

/// An Address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address<'a> {
    /// IPv4 or IPv6.
    Ip(IpAddr),
    /// Another of IANA's address families, such as E.164 (8), and the address.
    Other(u16, &'a [u8]),
}

const IPV4: u16 = 1;
const IPV6: u16 = 2;

impl<'a> Address<'a> {
    pub(super) fn parse(data: &'a [u8]) -> Option<Self> {
        let (family, address) = data.split_first_chunk()?;
        Some(match u16::from_be_bytes(*family) {
            IPV4 => Self::Ip(<[u8; 4]>::try_from(address).ok()?.into()),
            IPV6 => Self::Ip(<[u8; 16]>::try_from(address).ok()?.into()),
            family => Self::Other(family, address),
        })
    }
}

impl Value for Address<'_> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Ip(address) => address.encode(out),
            Self::Other(family, address) => (family.to_be_bytes(), address).encode(out),
        }
    }
}

impl Value for IpAddr {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::V4(address) => (IPV4.to_be_bytes(), address.octets()).encode(out),
            Self::V6(address) => (IPV6.to_be_bytes(), address.octets()).encode(out),
        }
    }
}
