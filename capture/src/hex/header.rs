//! The first eight octets of a message, which show where data starts in a text.

pub(super) fn is_header(octets: &[u8]) -> bool {
    announced_length(octets).is_some()
}

/// The length of a message, if these could be its first eight octets: version, length, flags and command (RFC 6733 §3).
pub(super) fn announced_length(octets: &[u8]) -> Option<usize> {
    let &[1, high @ 0..16, middle, low, flags, 0 | 0x7f | 0x80 | 0xff, a, b] = octets.first_chunk()? else {
        return None;
    };
    let length = u32::from_be_bytes([0, high, middle, low]) as usize;
    (length >= 20 && length.is_multiple_of(4) && flags & 0x0f == 0 && [a, b] != [0, 0]).then_some(length)
}
