//! Searching text eight octets at a time. The runs in a GUSS are too short for `memchr` to pay.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const HIGH_BITS: u64 = ONES * 0x80;

/// The position of the first octet whose high bit `mark` sets. Near the end, or if none is, where the words run out.
#[inline(always)]
fn first_marked(octets: &[u8], mark: impl Fn(u64) -> u64) -> usize {
    let mut at = 0;
    for word in octets.as_chunks().0 {
        let marks = mark(u64::from_le_bytes(*word)) & HIGH_BITS;
        if marks != 0 {
            return at + marks.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at
}

/// Among ASCII octets, marks this one. A borrow can mark another wrongly, but only after one that is marked rightly.
#[inline(always)]
fn equal(word: u64, octet: u8) -> u64 {
    (word ^ (ONES * u64::from(octet))).wrapping_sub(ONES)
}

/// A number of leading octets that are all ASCII letters: all of them, unless they reach into the last seven octets.
#[inline(always)]
pub(super) fn letters(octets: &[u8]) -> usize {
    first_marked(octets, |word| {
        let lower = (word | (ONES * 0x20)) & !HIGH_BITS;
        let at_least = |octet: u8| lower + ONES * u64::from(0x80 - octet);
        !at_least(b'a') | at_least(b'z' + 1) | word
    })
}

/// The position of the first of these ASCII octets, or else the length.
#[inline(always)]
pub(super) fn find<const N: usize>(octets: &[u8], wanted: [u8; N]) -> usize {
    let mut at = first_marked(octets, |word| wanted.iter().fold(0, |marks, octet| marks | equal(word, *octet)) & !word);
    if octets.len() - at < 8 {
        at += octets[at..].iter().take_while(|octet| !wanted.contains(octet)).count();
    }
    at
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_octet_is_judged_rightly_in_every_place() {
        for (octet, place, filler) in (0..=255u8).flat_map(|o| (0..19).flat_map(move |p| b"aZ=\xbc".map(|f| (o, p, f))))
        {
            let mut text = [filler; 19];
            text[place] = octet;
            assert_eq!(find(&text, *b"<&"), if b"<&".contains(&octet) { place } else { 19 });
            assert_eq!(letters(&text), text.iter().take(16).take_while(|octet| octet.is_ascii_alphabetic()).count());
        }
    }
}
