//! Short cuts through the plainest XML, which is nearly all of a GUSS: names of ASCII letters, and no prefix, reference,
//! comment or spare space. Each takes the unread octets, and gives up on anything else. The reader then decides.

use super::scan;

/// Splits a name from what follows it.
#[inline(always)]
pub(super) fn name(rest: &[u8]) -> Option<(&[u8], &[u8])> {
    rest.split_at_checked(scan::letters(rest)).filter(|(name, _)| !name.is_empty())
}

/// Reads ` name="value"`. Returns the name and what follows the closing quote.
#[inline(always)]
pub(super) fn attribute(rest: &[u8]) -> Option<(&[u8], &[u8])> {
    let (name, rest) = name(rest.strip_prefix(b" ")?)?;
    let value = rest.strip_prefix(b"=\"")?;
    Some((name, value.get(scan::find(value, *b"\"<&")..)?.strip_prefix(b"\"")?))
}

/// What follows the text that `rest` begins with.
#[inline(always)]
pub(super) fn after_text(rest: &[u8]) -> &[u8] {
    if rest.starts_with(b"<") { rest } else { rest.get(scan::find(rest, *b"<&]")..).unwrap_or_default() }
}

/// What follows the end tag of `name`, if `rest` begins with it.
#[inline(always)]
pub(super) fn after_end_tag<'a>(rest: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let (found, rest) = rest.strip_prefix(b"</")?.split_at_checked(name.len())?;
    // Names are too short for a call to `memcmp` to pay.
    rest.strip_prefix(b">").filter(|_| found.iter().zip(name).all(|(found, wanted)| found == wanted))
}

/// What follows the content and the end tag of `parent`, in which elements may nest `levels` deep.
pub(super) fn after_element<'a>(mut rest: &'a [u8], parent: &[u8], levels: usize) -> Option<&'a [u8]> {
    loop {
        rest = after_text(rest);
        if rest.starts_with(b"</") {
            return after_end_tag(rest, parent);
        }
        let ((child, tag), levels) = (name(rest.strip_prefix(b"<")?)?, levels.checked_sub(1)?);
        rest = match tag {
            [b'>', content @ ..] => after_element(content, child, levels)?,
            _ => tag.strip_prefix(b"/>")?,
        };
    }
}
