//! The kinds of value that the configuration and the command line share.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::{self, Deserialize, Deserializer, Visitor};

/// Implements `Deserialize` through `FromStr`. The second argument says what is expected in place of a non-string.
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
pub(crate) use deserialize_from_str;

/// A duration above zero and of at most ten years: `500ms`, `30s`, `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Interval(pub(crate) Duration);

impl Interval {
    pub(crate) const fn seconds(seconds: u64) -> Self {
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

/// A number of octets: `4096`, `"64KiB"`, `"1MiB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Size(pub(crate) usize);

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
pub(crate) struct AddressRange(pub(crate) IpNet);

impl AddressRange {
    pub(crate) fn contains(&self, address: IpAddr) -> bool {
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
pub(crate) struct HostName(String);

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

thread_local! {
    /// The folder of the file being read: serde gives a value no other way to learn of it.
    static FOLDER: RefCell<PathBuf> = RefCell::default();
}

/// A path, already resolved against the folder of the file that named it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FilePath(PathBuf);

impl FilePath {
    pub(super) fn relative_to<T>(folder: &Path, read: impl FnOnce() -> T) -> T {
        let before = FOLDER.replace(folder.to_owned());
        let value = read();
        FOLDER.set(before);
        value
    }
}

impl FromStr for FilePath {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.is_empty() {
            return Err("the path is empty; name a file");
        }
        Ok(Self(FOLDER.with_borrow(|folder| folder.join(text))))
    }
}

impl Deref for FilePath {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.0
    }
}

deserialize_from_str!(FilePath, "a path in quotes");

/// A value of another crate's type, read from a string.
struct Parsed<T>(T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Parsing inside the visitor gives the error the string's own line, not its list's.
        struct Text<T>(PhantomData<T>);
        impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for Text<T> {
            type Value = T;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a name or address in quotes")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
                text.trim().parse().map_err(|error: T::Err| {
                    let (error, quoted) = (error.to_string(), format!("{:?}", text.trim()));
                    E::custom(if error.contains(&quoted) { error } else { format!("{quoted}: {error}") })
                })
            }
        }
        deserializer.deserialize_str(Text(PhantomData)).map(Self)
    }
}

pub(super) fn parse<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(from: D) -> Result<T, D::Error> {
    Ok(Parsed::deserialize(from)?.0)
}

pub(super) fn parse_some<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    parse(from).map(Some)
}

pub(super) fn parse_each<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    Ok(Vec::deserialize(from)?.into_iter().map(|Parsed(value)| value).collect())
}
