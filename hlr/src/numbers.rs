//! The numbers that name subscribers and signalling points.

use std::fmt;
use std::str::FromStr;

/// An IMSI, an MSISDN, a global title, or the start of one: 1 to 15 decimal digits.
///
/// It has no `Display`, and its `Debug` hides it, so that it does not slip into a log.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Digits(String);

impl Digits {
    /// The length of the longest IMSI or E.164 number.
    pub(crate) const MAX: usize = 15;

    /// `None` unless the text is 1 to 15 digits.
    pub fn new(text: &str) -> Option<Self> {
        let valid = (1..=Self::MAX).contains(&text.len()) && text.bytes().all(|octet| octet.is_ascii_digit());
        valid.then(|| Self(text.into()))
    }

    /// The digits.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A TBCD-STRING (TS 29.002 §17.7.8).
    pub(crate) fn to_tbcd(&self) -> Vec<u8> {
        sccp::bcd::encode_tbcd(&self.0).expect("decimal digits are TBCD")
    }

    /// The crate's reader skips a filler wherever it stands, which would turn a damaged IMSI into another one.
    pub(crate) fn from_tbcd(octets: &[u8]) -> Option<Self> {
        Self::new(&sccp::bcd::decode_tbcd(octets)).filter(|digits| digits.to_tbcd() == octets)
    }
}

impl FromStr for Digits {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::new(text.strip_prefix('+').unwrap_or(text))
            .ok_or_else(|| format!("{text:?} is not a number of 1 to 15 digits; write it like \"15550100\""))
    }
}

impl fmt::Debug for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digits(..)")
    }
}

/// An ITU-T signalling point code, of 14 bits. It is written as a number, or in three parts of 3, 8 and 3 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PointCode(u16);

impl PointCode {
    /// `None` if the number has more than 14 bits.
    pub fn new(number: u32) -> Option<Self> {
        (number < 1 << 14).then_some(Self(number as u16))
    }

    /// The point code as a number.
    pub fn number(self) -> u16 {
        self.0
    }
}

impl FromStr for PointCode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts: Option<Vec<u32>> = text.split(['-', '.']).map(|part| part.trim().parse().ok()).collect();
        let number = match parts.as_deref() {
            Some(&[number]) => Some(number),
            Some(&[zone @ ..8, area @ ..256, point @ ..8]) => Some(zone << 11 | area << 3 | point),
            _ => None,
        };
        number.and_then(Self::new).ok_or_else(|| {
            format!("{text:?} is not an ITU-T point code; write a number up to 16383, or three parts up to \"7-255-7\"")
        })
    }
}

impl fmt::Display for PointCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-{}", self.0 >> 11, self.0 >> 3 & 0xff, self.0 & 7)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_code_reads_in_each_notation() {
        for text in ["4281", "2-23-1", "2.23.1"] {
            assert_eq!(text.parse::<PointCode>().unwrap().to_string(), "2-23-1");
        }
        for bad in ["", "16384", "8-0-0", "0-256-0", "0-0-8", "1-2", "-1", "0x10"] {
            assert!(bad.parse::<PointCode>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_filler_may_only_end_a_number() {
        assert_eq!(Digits::from_tbcd(&[0x00, 0x01, 0xf1]).unwrap().as_str(), "00101");
        for bad in [&[0x00, 0xf1, 0x01][..], &[0x00, 0x1f], &[0x00, 0xff], &[0x0a], &[], &[0x11; 8]] {
            assert_eq!(Digits::from_tbcd(bad), None, "{bad:02x?}");
        }
    }
}
