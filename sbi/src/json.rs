//! Reading and writing JSON bodies: the limits, errors that point at the member at fault, and TS 29.571's simple types.

use std::fmt;
use std::marker::PhantomData;

use bytes::Bytes;
use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{DeserializeOwned, Error as _, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_path_to_error::Segment;
use zeroize::Zeroizing;

/// The media type of every successful body.
pub(crate) const MEDIA_TYPE: &str = "application/json";

/// How deep arrays and objects may nest, in members that we ignore too.
const MAX_DEPTH: usize = 32;

/// The longest reason in a [`JsonError`]; serde quotes the offending value in full.
const MAX_REASON: usize = 160;

/// Why a body was refused.
#[derive(Debug, PartialEq, Eq)]
pub enum JsonError {
    /// It is not a JSON object within the limits.
    Malformed(String),
    /// The member at this JSON pointer is required.
    Missing(String),
    /// The member at `pointer` is wrong. `reason` may quote its value, so it is for the sender alone.
    Incorrect { pointer: String, reason: String },
}

/// Quotes nothing from the body, and so may be logged.
impl fmt::Display for JsonError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed(reason) => f.write_str(reason),
            Self::Missing(pointer) => write!(f, "{} is missing", pointer.escape_debug()),
            Self::Incorrect { pointer, .. } => write!(f, "{} is not valid", pointer.escape_debug()),
        }
    }
}

impl std::error::Error for JsonError {}

/// Reads a JSON object. Unknown members are ignored; a known one may appear only once.
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, JsonError> {
    let text = str::from_utf8(body).map_err(|_| JsonError::Malformed("the body is not UTF-8".into()))?;
    // RFC 8259 §8.1 lets a parser ignore a byte-order mark.
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    if !text.trim_start().starts_with('{') {
        return Err(JsonError::Malformed("the body is not a JSON object".into()));
    }
    if nests_too_deep(text) {
        return Err(JsonError::Malformed(format!("the body nests deeper than {MAX_DEPTH} levels")));
    }
    serde_json::from_str(text).map_err(|_| locate::<T>(text))
}

/// Writes a body, which is wiped once it has been sent: it may hold keys.
pub fn encode(body: &impl Serialize) -> Bytes {
    let mut octets = Zeroizing::new(Vec::with_capacity(1024));
    serde_json::to_writer(&mut *octets, body).expect("the models have string keys and their serialisers never fail");
    Bytes::from_owner(octets)
}

fn nests_too_deep(text: &str) -> bool {
    if memchr::memchr2_iter(b'{', b'[', text.as_bytes()).nth(MAX_DEPTH).is_none() {
        return false;
    }
    let (mut depth, mut quoted, mut escaped) = (0_usize, false, false);
    text.bytes().any(|octet| {
        match octet {
            _ if escaped => escaped = false,
            b'\\' => escaped = quoted,
            b'"' => quoted = !quoted,
            b'{' | b'[' if !quoted => depth += 1,
            b'}' | b']' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MAX_DEPTH
    })
}

/// Reads a refused body again, this time keeping track of the path, which good bodies need not pay for.
fn locate<T: DeserializeOwned>(text: &str) -> JsonError {
    if let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(text) {
        return JsonError::Malformed(format!("the body is not JSON: {error}"));
    }
    let Err(error) = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text)) else {
        return JsonError::Malformed("the body is not JSON".into());
    };
    let mut pointer = String::new();
    for segment in error.path() {
        match segment {
            Segment::Seq { index } => pointer += &format!("/{index}"),
            Segment::Map { key } => pointer += &format!("/{}", key.replace('~', "~0").replace('/', "~1")),
            Segment::Enum { .. } | Segment::Unknown => {}
        }
    }
    let message = error.inner().to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    let member =
        |prefix| message.strip_prefix(prefix).map(|name: &str| format!("{pointer}/{}", name.trim_matches('`')));
    if let Some(pointer) = member("missing field ") {
        JsonError::Missing(pointer)
    } else if let Some(pointer) = member("duplicate field ") {
        JsonError::Incorrect { pointer, reason: "appears more than once".into() }
    } else {
        JsonError::Incorrect { pointer, reason: message.chars().take(MAX_REASON).collect() }
    }
}

/// For `deserialize_with`: a structure as an object only. serde would take an array of its values too.
pub(crate) fn object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    struct Members<T>(PhantomData<T>);
    impl<'de, T: Deserialize<'de>> Visitor<'de> for Members<T> {
        type Value = T;
        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }
        fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<T, A::Error> {
            T::deserialize(MapAccessDeserializer::new(members))
        }
    }
    input.deserialize_map(Members(PhantomData))
}

/// For `deserialize_with`: an enumeration as a string only.
pub fn word<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    T::deserialize(StringDeserializer::new(String::deserialize(input)?))
}

/// For `deserialize_with`: an optional array with `minItems: 1`.
pub(crate) fn one_or_more<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    match Option::<Vec<T>>::deserialize(input)? {
        Some(items) if items.is_empty() => Err(D::Error::custom("must hold at least one item, or be left out")),
        items => Ok(items.unwrap_or_default()),
    }
}

fn in_hex<S: Serializer>(octets: &[u8], output: S) -> Result<S::Ok, S::Error> {
    let mut digits = Zeroizing::new(vec![0; 2 * octets.len()]);
    hex::encode_to_slice(octets, &mut digits).map_err(serde::ser::Error::custom)?;
    output.serialize_str(str::from_utf8(&digits).map_err(serde::ser::Error::custom)?)
}

/// Exactly `N` octets, written in hex. Wiped when dropped, since most of them are keys.
#[derive(Clone)]
pub struct Hex<const N: usize>(pub Zeroizing<[u8; N]>);

impl<const N: usize> From<&[u8; N]> for Hex<N> {
    fn from(octets: &[u8; N]) -> Self {
        Self(Zeroizing::new(*octets))
    }
}

impl<const N: usize> Serialize for Hex<N> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        in_hex(&self.0[..], output)
    }
}

impl<'de, const N: usize> Deserialize<'de> for Hex<N> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(input)?);
        let mut octets = Zeroizing::new([0; N]);
        hex::decode_to_slice(&*text, &mut *octets)
            .map_err(|_| D::Error::custom(format_args!("must be {} hexadecimal digits", 2 * N)))?;
        Ok(Self(octets))
    }
}

/// Any number of octets, written in hex.
pub struct HexString(pub Zeroizing<Vec<u8>>);

impl From<&[u8]> for HexString {
    fn from(octets: &[u8]) -> Self {
        Self(Zeroizing::new(octets.to_vec()))
    }
}

impl Serialize for HexString {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        in_hex(&self.0, output)
    }
}

impl<'de> Deserialize<'de> for HexString {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(input)?);
        let octets = hex::decode(&*text).map_err(|_| D::Error::custom("must be pairs of hexadecimal digits"))?;
        Ok(Self(Zeroizing::new(octets)))
    }
}

/// An RFC 3339 `date-time`, as Unix seconds. A fraction of a second is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateTime(pub i64);

impl DateTime {
    fn parse(text: &str) -> Option<Self> {
        // jiff also reads the ISO 8601 forms that RFC 3339 leaves out, so the shape is checked first.
        let fits = |text: &str, shape: &str| {
            text.len() == shape.len()
                && text.bytes().zip(shape.bytes()).all(|(octet, wanted)| match wanted {
                    b'0' => octet.is_ascii_digit(),
                    _ => octet.eq_ignore_ascii_case(&wanted),
                })
        };
        let (time, rest) = text.split_at_checked(19)?;
        let offset = match rest.strip_prefix('.') {
            Some(fraction) if fraction.starts_with(|c: char| c.is_ascii_digit()) => {
                fraction.trim_start_matches(|c: char| c.is_ascii_digit())
            }
            _ => rest,
        };
        if !fits(time, "0000-00-00T00:00:00") || !["Z", "+00:00", "-00:00"].iter().any(|shape| fits(offset, shape)) {
            return None;
        }
        [time, offset].concat().parse().ok().map(|instant: jiff::Timestamp| Self(instant.as_second()))
    }
}

impl Serialize for DateTime {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let latest = jiff::Timestamp::MAX.as_second();
        output.collect_str(&jiff::Timestamp::from_second(self.0.clamp(0, latest)).unwrap_or_default())
    }
}

impl<'de> Deserialize<'de> for DateTime {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(input)?)
            .ok_or_else(|| D::Error::custom("must be an RFC 3339 time with its offset, such as 2030-01-31T12:00:00Z"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_follow_rfc_3339() {
        for text in [
            "2030-01-01T00:00:00Z",
            "2030-01-01t00:00:00z",
            "2030-01-01T00:00:00.999999999999Z",
            "2030-01-01T05:30:00+05:30",
            "2029-12-31T16:00:00.5-08:00",
        ] {
            assert_eq!(DateTime::parse(text), Some(DateTime(1_893_456_000)), "{text}");
        }
        for text in [
            "",
            "2030-01-01",
            "2030-01-01T00:00:00",
            "2030-01-01 00:00:00Z",
            "20300101T000000Z",
            "2030-02-30T00:00:00Z",
            "2030-01-01T00:00:00.Z",
            "2030-01-01T00:00:00+01",
            "2030-01-01T00:00:00Z[UTC]",
            "2030-01-01T00:00:0é",
        ] {
            assert_eq!(DateTime::parse(text), None, "{text}");
        }
    }

    #[test]
    fn nesting_is_limited_in_ignored_members_but_not_in_strings() {
        #[derive(Debug, Deserialize)]
        struct Nothing {}
        let nested = |depth| format!(r#"{{"x":{}{}}}"#, "[".repeat(depth), "]".repeat(depth));
        assert!(decode::<Nothing>(nested(MAX_DEPTH - 1).as_bytes()).is_ok());
        assert!(matches!(decode::<Nothing>(nested(MAX_DEPTH).as_bytes()), Err(JsonError::Malformed(_))));
        assert!(decode::<Nothing>(format!(r#"{{"x":"\"{}"}}"#, "[".repeat(99)).as_bytes()).is_ok());
    }

    #[test]
    fn a_logged_error_quotes_no_value() {
        #[derive(Debug, Deserialize)]
        #[expect(dead_code)]
        struct Key {
            ck: u8,
        }
        assert_eq!(decode::<Key>(br#"{"ck":"b40ba9a3"}"#).unwrap_err().to_string(), "/ck is not valid");
    }
}
