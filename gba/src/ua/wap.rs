//! A GPI as a connectionless WAP Push (TS 24.109 annex J), in WSP's encoding (WAP-230 §8.2.4.1 and §8.4.2).

use super::sms::{self, SmsError};

const PUSH_PDU: u8 = 0x06;
/// It has no short code (§J.3.1.3).
const MEDIA_TYPE: &[u8] = b"application/vnd.3gpp.gba.gpi";
/// The well-known field name X-Wap-Application-Id.
const APPLICATION_ID: u8 = 0xaf;
const ENVELOPE_VERSION: u8 = 1;
/// Marks an integer below 128 that stands in one octet.
const SHORT: u8 = 0x80;
/// Stands before a length of more than 30.
const LENGTH_QUOTE: u8 = 31;

/// A GPI on its way to the UE.
///
/// ```
/// # use bsf_gba::ua::WapPush;
/// let push = WapPush::new(vec![0x10; 120], 7);
/// let messages = push.to_short_messages()?;
/// assert_eq!((messages.len(), WapPush::from_short_messages(&messages)?), (2, push));
/// # Ok::<(), bsf_gba::ua::SmsError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct WapPush {
    /// The GPI.
    pub gpi: Vec<u8>,
    /// The envelope's session identifier, which must differ between pushes to one UE (§J.2.2).
    pub session: u16,
    /// The short code of the application in the UE that is to get it. 0 is any, and stands for a URI that was read.
    pub application: u32,
}

impl WapPush {
    /// A push to any application.
    pub fn new(gpi: Vec<u8>, session: u16) -> Self {
        Self { gpi, session, application: 0 }
    }

    /// The user data of each short message, its header included. They are sent as 8-bit data, with TP-UDHI set.
    pub fn to_short_messages(&self) -> Result<Vec<Vec<u8>>, SmsError> {
        let application = match self.application.to_be_bytes() {
            [0, 0, 0, short @ ..SHORT] => vec![SHORT | short],
            long => {
                let digits = &long[self.application.leading_zeros() as usize / 8..];
                [&[digits.len() as u8], digits].concat()
            }
        };
        let headers = [MEDIA_TYPE, &[0, APPLICATION_ID], &application].concat();
        let [high, low] = self.session.to_be_bytes();
        let start = [low, PUSH_PDU, headers.len() as u8];
        sms::split(&[&start[..], &headers, &[ENVELOPE_VERSION, high, low], &self.gpi].concat(), low)
    }

    /// Reads the user data of a push's short messages, in any order (§J.2.3.1).
    pub fn from_short_messages(messages: &[impl AsRef<[u8]>]) -> Result<Self, SmsError> {
        let datagram = sms::join(messages)?;
        let [_, PUSH_PDU, rest @ ..] = &datagram[..] else { return Err(SmsError::Content("the PDU is not a Push")) };
        let cut_short = SmsError::Content("its headers are cut short");
        let (headers, envelope) = counted(rest).ok_or(cut_short)?;
        let (content_type, headers) = value(headers).ok_or(cut_short)?;
        if !media_type(content_type).is_some_and(|name| name.eq_ignore_ascii_case(MEDIA_TYPE)) {
            return Err(SmsError::Content("the media type is not application/vnd.3gpp.gba.gpi"));
        }
        let application = application(headers).ok_or(cut_short)?;
        let [ENVELOPE_VERSION, high, low, gpi @ ..] = envelope else {
            return Err(SmsError::Content("there is no envelope of version 1"));
        };
        Ok(Self { gpi: gpi.to_vec(), session: u16::from_be_bytes([*high, *low]), application })
    }
}

/// The octets that a uintvar counts, and what follows them.
fn counted(octets: &[u8]) -> Option<(&[u8], &[u8])> {
    let (digits, rest) = octets.split_at(octets.iter().take(4).position(|octet| *octet < 0x80)? + 1);
    rest.split_at_checked(digits.iter().fold(0, |length, digit| length << 7 | usize::from(digit & 0x7f)))
}

enum Value<'a> {
    Counted(&'a [u8]),
    Text(&'a [u8]),
    Short(u8),
}

/// WAP-230 §8.4.1.2: the first octet tells where a field ends, whatever it means.
fn value(octets: &[u8]) -> Option<(Value<'_>, &[u8])> {
    let (&first, rest) = octets.split_first()?;
    match first {
        ..LENGTH_QUOTE => rest.split_at_checked(first.into()).map(|(value, rest)| (Value::Counted(value), rest)),
        LENGTH_QUOTE => counted(rest).map(|(value, rest)| (Value::Counted(value), rest)),
        SHORT.. => Some((Value::Short(first & !SHORT), rest)),
        _ => octets.iter().position(|octet| *octet == 0).map(|end| (Value::Text(&octets[..end]), &octets[end + 1..])),
    }
}

/// It stands alone, or behind a length and before its parameters.
fn media_type(content_type: Value<'_>) -> Option<&[u8]> {
    let bare = if let Value::Counted(general) = content_type { value(general)?.0 } else { content_type };
    if let Value::Text(name) = bare { Some(name) } else { None }
}

fn application(mut headers: &[u8]) -> Option<u32> {
    while let Some(&name) = headers.first() {
        let field;
        (field, headers) = value(value(headers)?.1)?;
        match (name, field) {
            (APPLICATION_ID, Value::Short(code)) => return Some(code.into()),
            (APPLICATION_ID, Value::Counted(digits)) if digits.len() <= 4 => {
                return Some(digits.iter().fold(0, |code, digit| code << 8 | u32::from(*digit)));
            }
            _ => {}
        }
    }
    Some(0)
}
