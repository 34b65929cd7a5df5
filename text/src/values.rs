//! The kinds of value that the configuration and the command line share.

use std::fmt;
use std::net::IpAddr;
use std::ops::Deref;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::{self, Deserialize, Deserializer, Visitor};

/// Implements `Deserialize` through `FromStr`. The second argument says what is expected in place of a non-string.
#[macro_export]
macro_rules! deserialize_from_str {
    ($type:ty, $expected:literal) => {
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Text;
                impl serde::de::Visitor<'_> for Text {
                    type Value = $type;
                    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                        f.write_str($expected)
                    }
                    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<$type, E> {
                        text.trim().parse().map_err(E::custom)
                    }
                }
                deserializer.deserialize_str(Text)
            }
        }
    };
}

/// A duration above zero and of at most ten years: `500ms`, `30s`, `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Interval(pub Duration);

impl Interval {
    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // In lower case, as humantime would take "5M" for five months.
        match humantime::parse_duration(&text.to_ascii_lowercase()) {
            Ok(duration) if duration.is_zero() => Err(format!("{text:?} is too short; it must be above zero")),
            Ok(duration) if duration.as_secs() > 3653 * 86_400 => {
                Err(format!("{text:?} is over the limit of ten years"))
            }
            Ok(duration) => Ok(Self(duration)),
            Err(_) => Err(format!("{text:?} is not a duration; write it like \"500ms\", \"30s\" or \"7d\"")),
        }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

deserialize_from_str!(Interval, "a duration with its unit, in quotes, like \"30s\"");

/// As an [`Interval`], or `0s` for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pause(pub Duration);

impl FromStr for Pause {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match humantime::parse_duration(&text.to_ascii_lowercase()) {
            Ok(Duration::ZERO) => Ok(Self::default()),
            _ => text.parse().map(|Interval(duration)| Self(duration)),
        }
    }
}

deserialize_from_str!(Pause, "a duration with its unit, in quotes, like \"5s\"");

/// A number of octets: `4096`, `"64KiB"`, `"1MiB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = text.trim().parse::<bytesize::ByteSize>().ok().and_then(|size| size.0.try_into().ok());
        size.map(Self).ok_or_else(|| format!("{text:?} is not a size; write it like \"64KiB\" or \"1MiB\""))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrNumber;
        impl Visitor<'_> for TextOrNumber {
            type Value = Size;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a size like \"1MiB\"")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Size, E> {
                text.parse().map_err(E::custom)
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Size, E> {
                self.visit_str(&number.to_string())
            }
        }
        deserializer.deserialize_any(TextOrNumber)
    }
}

/// An IP address or a range of them: `192.0.2.1`, `192.0.2.0/24`, `2001:db8::/32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressRange(pub IpNet);

impl AddressRange {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl FromStr for AddressRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = text.replace(['[', ']'], "");
        let range = bare.parse::<IpNet>().or_else(|_| bare.parse::<IpAddr>().map(|one| one.to_canonical().into()));
        range.map(|range| Self(range.trunc())).map_err(|_| {
            format!("{text:?} is not an IP address or range; write it like \"192.0.2.1\" or \"192.0.2.0/24\"")
        })
    }
}

deserialize_from_str!(AddressRange, "an IP address or range in quotes, like \"192.0.2.0/24\"");

/// A host or realm: a DNS name, in the letter case it was written in. Comparisons ignore case.
#[derive(Clone, Debug)]
pub struct HostName(String);

impl FromStr for HostName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.strip_suffix('.').unwrap_or(text);
        let is_label = |label: &str| {
            (1..=63).contains(&label.len()) && label.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
        };
        if name.len() > 255 || !name.split('.').all(is_label) {
            return Err(format!(
                "{text:?} is not a DNS name; use letters, digits and hyphens, as in \"bsf.home.example\""
            ));
        }
        Ok(Self(name.to_owned()))
    }
}

impl HostName {
    /// As [`FromStr`], but the first label may be `*`.
    pub fn parse_or_wildcard(text: &str) -> Result<Self, String> {
        match text.strip_prefix("*.").map(str::parse::<Self>) {
            Some(Ok(domain)) if domain.len() < 254 => Ok(Self(format!("*.{domain}"))),
            _ if text.contains('*') => {
                Err(format!("{text:?} is not a wildcard; write `*.` and a domain, as in \"*.pods.home.example\""))
            }
            _ => text.parse(),
        }
    }
}

impl PartialEq for HostName {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Deref for HostName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for HostName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

deserialize_from_str!(HostName, "a DNS name in quotes");
