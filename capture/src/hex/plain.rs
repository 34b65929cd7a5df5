//! A line without the marks of its encoding and its terminal.

/// The text of a line in UTF-8, UTF-16 or a code page, without its end or its colours. Any kind of space stays one.
pub(super) fn text(line: &[u8]) -> String {
    const NO_BREAK_SPACE: u8 = 0xa0;
    // Without its NULs and byte order mark, UTF-16 is as good as ASCII.
    let is_unseen = |c: &char| matches!(c, '\0' | '\r' | '\n' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{feff}');
    let mut text = String::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        let seen = chunk.valid().chars().filter(|c| !is_unseen(c));
        text.extend(seen.map(|c| if c.is_whitespace() && !c.is_ascii() { ' ' } else { c }));
        text.extend(chunk.invalid().contains(&NO_BREAK_SPACE).then_some(' '));
    }
    // ECMA-48 §5.4: a control sequence ends with its first character from `@` on.
    let mut pieces = text.split("\u{1b}[");
    let first = pieces.next();
    first.into_iter().chain(pieces.filter_map(|piece| Some(piece.split_once(|c| c >= '@')?.1))).collect()
}
