//! A datagram to the port of WAP Push, in the user data of short messages (TS 23.040 §9.2.3.24).

use std::collections::BTreeMap;

const MAX_USER_DATA: usize = 140;
/// The information elements.
const CONCATENATION: u8 = 0x00;
const PORTS: u8 = 0x05;
const WIDE_CONCATENATION: u8 = 0x08;
const PUSH_PORT: [u8; 2] = 2948_u16.to_be_bytes();
/// The sender chooses. This is the port of connectionless WSP.
const SOURCE_PORT: [u8; 2] = 9200_u16.to_be_bytes();

/// Why short messages hold no GPI, or a GPI cannot go into them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SmsError {
    /// More than 255 messages would be needed.
    #[error("it is too long for 255 short messages")]
    TooLong,
    /// The message at this place, counted from 1, has no sound header for the port of WAP Push.
    #[error("message {0} does not begin with a user data header for port 2948")]
    Header(usize),
    /// The messages are not of one set.
    #[error("the messages belong to different pushes")]
    Mixed,
    /// The part of this number, of so many, is not there.
    #[error("part {0} of {1} is missing")]
    Missing(u8, u8),
    /// They hold something else.
    #[error("the messages are not a WAP Push of a GPI: {0}")]
    Content(&'static str),
}

/// The parts are numbered in the order of TS 23.040 §9.2.3.24.1, which is what handsets reassemble by: reference, total,
/// sequence. Note 2 of TS 24.109 §J.2.2 lists the last two the other way round.
pub(super) fn split(datagram: &[u8], reference: u8) -> Result<Vec<Vec<u8>>, SmsError> {
    let message = |more: &[u8], part: &[u8]| {
        [&[6 + more.len() as u8, PORTS, 4][..], &PUSH_PORT, &SOURCE_PORT, more, part].concat()
    };
    if datagram.len() <= MAX_USER_DATA - 7 {
        return Ok(vec![message(&[], datagram)]);
    }
    let parts = datagram.chunks(MAX_USER_DATA - 12);
    let total = u8::try_from(parts.len()).map_err(|_| SmsError::TooLong)?;
    Ok(parts
        .zip(1..=total)
        .map(|(part, number)| message(&[CONCATENATION, 3, reference, total, number], part))
        .collect())
}

/// Takes the messages in any order, and a repeated one once.
pub(super) fn join(messages: &[impl AsRef<[u8]>]) -> Result<Vec<u8>, SmsError> {
    let read = |(message, place)| Part::read(AsRef::as_ref(message)).ok_or(SmsError::Header(place));
    let mut parts = messages.iter().zip(1..).map(read).collect::<Result<Vec<_>, _>>()?;
    // A sender that followed the note. Its first part reads as number 2 of 1.
    if parts.iter().any(|part| part.number > part.total) {
        parts.iter_mut().for_each(|part| std::mem::swap(&mut part.number, &mut part.total));
    }
    let &Part { reference, total, .. } = parts.first().ok_or(SmsError::Missing(1, 1))?;
    let mut by_number = BTreeMap::new();
    for part in parts {
        let differs = by_number.insert(part.number, part.data).is_some_and(|earlier| earlier != part.data);
        if differs || (part.reference, part.total) != (reference, total) || part.number > total {
            return Err(SmsError::Mixed);
        }
    }
    let part = |number| by_number.get(&number).copied().ok_or(SmsError::Missing(number, total));
    Ok((1..=total).map(part).collect::<Result<Vec<_>, _>>()?.concat())
}

struct Part<'a> {
    reference: u16,
    total: u8,
    number: u8,
    data: &'a [u8],
}

impl<'a> Part<'a> {
    fn read(message: &'a [u8]) -> Option<Self> {
        let (length, rest) = message.split_first()?;
        let (mut header, data) = rest.split_at_checked(usize::from(*length))?;
        let (mut part, mut for_push) = (Self { reference: 0, total: 1, number: 1, data }, false);
        while let [element, length, rest @ ..] = header {
            let value;
            (value, header) = rest.split_at_checked(usize::from(*length))?;
            match (*element, value) {
                (PORTS, &[high, low, _, _]) => for_push = [high, low] == PUSH_PORT,
                (CONCATENATION, &[low, total, number]) => part = Self { reference: low.into(), total, number, data },
                (WIDE_CONCATENATION, &[high, low, total, number]) => {
                    part = Self { reference: u16::from_be_bytes([high, low]), total, number, data };
                }
                _ => {}
            }
        }
        (for_push && header.is_empty() && part.total > 0 && part.number > 0).then_some(part)
    }
}
