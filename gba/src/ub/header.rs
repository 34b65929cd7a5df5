//! The parameter lists of HTTP Digest's headers (RFC 2617 §3.2, RFC 7616 §3).
//!
//! Handsets differ in order, letter case, quoting and spacing, and some leave base64 unquoted, which the grammar
//! forbids. All of that is read. Only what has two meanings is refused.

use std::borrow::Cow;
use std::fmt;

use nom::branch::alt;
use nom::bytes::complete::{take_till, take_while, take_while1};
use nom::character::complete::{alpha1, anychar, char, multispace0, multispace1};
use nom::combinator::{fail, not, verify};
use nom::sequence::{delimited, preceded, separated_pair};
use nom::{IResult, Parser};
use smallvec::SmallVec;

use crate::identity::is_printable;

/// RFC 7616 and RFC 3310 define thirteen for a request.
const MAX_PARAMETERS: usize = 32;

/// Why a Digest header cannot be read. It quotes nothing of the header, which may hold an identity.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeaderError {
    /// Another scheme, such as Basic.
    #[error("the scheme is not Digest")]
    Scheme,
    /// No `name=value` begins at this offset.
    #[error("expected name=value at octet {0}; is a quotation mark missing?")]
    Syntax(usize),
    /// The parameter at this offset came before, with another value.
    #[error("the parameter at octet {0} is given twice, with different values")]
    Repeated(usize),
    /// More parameters than any use of Digest has.
    #[error("there are more than {MAX_PARAMETERS} parameters")]
    TooMany,
    /// A control character at this offset.
    #[error("there is a control character at octet {0}")]
    Control(usize),
    /// A parameter that is needed is absent or empty.
    #[error("the parameter {0} is missing")]
    Missing(&'static str),
    /// A parameter is not of the form that it must have.
    #[error("the parameter {0} must be {1}")]
    Value(&'static str, &'static str),
}

/// The parameters of an Authorization, WWW-Authenticate or Authentication-Info header.
///
/// ```
/// # use bsf_gba::ub::DigestHeader;
/// let header = DigestHeader::parse(r#"digest Username = "alice", qop=auth-int"#)?;
/// assert_eq!(header.get("username"), Some("alice"));
/// # Ok::<(), bsf_gba::ub::HeaderError>(())
/// ```
pub struct DigestHeader<'a> {
    parameters: SmallVec<[(&'a str, Cow<'a, str>); 12]>,
}

impl<'a> DigestHeader<'a> {
    /// Reads the value of an Authorization or WWW-Authenticate header.
    pub fn parse(header: &'a str) -> Result<Self, HeaderError> {
        let (list, _) = scheme(header).map_err(|_| HeaderError::Scheme)?;
        Self::parse_list(header, list)
    }

    /// Reads the value of an Authentication-Info header, which names no scheme.
    pub fn parse_info(header: &'a str) -> Result<Self, HeaderError> {
        Self::parse_list(header, header)
    }

    fn parse_list(header: &'a str, mut list: &'a str) -> Result<Self, HeaderError> {
        if !is_printable(header.as_bytes())
            && let Some(offset) = header.find(|c: char| c.is_control() && c != '\t')
        {
            return Err(HeaderError::Control(offset));
        }
        let mut parsed = Self { parameters: SmallVec::new() };
        loop {
            list = list.trim_start_matches(is_separator);
            if list.is_empty() {
                return Ok(parsed);
            }
            let offset = header.len() - list.len();
            let (rest, (name, value)) = parameter(list).map_err(|_| HeaderError::Syntax(offset))?;
            match parsed.get(name) {
                Some(earlier) if earlier == value => {}
                Some(_) => return Err(HeaderError::Repeated(offset)),
                None if parsed.parameters.len() == MAX_PARAMETERS => return Err(HeaderError::TooMany),
                None => parsed.parameters.push((name, value)),
            }
            list = rest;
        }
    }

    /// The value of a parameter, without its quoting. Names ignore case.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }

    /// As [`get`](Self::get), but an empty value counts as none: a first request has `nonce=""`.
    pub(crate) fn filled(&self, name: &str) -> Option<&str> {
        self.get(name).filter(|value| !value.is_empty())
    }

    pub(crate) fn required(&self, name: &'static str) -> Result<&str, HeaderError> {
        self.filled(name).ok_or(HeaderError::Missing(name))
    }

    /// The `uri` parameter, which must name what was asked for (RFC 2617 §3.2.2.5), with its host or without.
    pub(crate) fn uri(&self, target: &str) -> Result<&str, HeaderError> {
        let uri = self.get("uri").ok_or(HeaderError::Missing("uri"))?;
        let path = match uri.split_once("://") {
            Some((_, rest)) if !uri.starts_with('/') => &rest[rest.find(['/', '?']).unwrap_or(rest.len())..],
            _ => uri,
        };
        let same = path.strip_prefix('/').unwrap_or(path) == target.strip_prefix('/').unwrap_or(target);
        same.then_some(uri).ok_or(HeaderError::Value("uri", "the target of the request"))
    }
}

/// Shows the names only: the values hold an identity.
impl fmt::Debug for DigestHeader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.parameters.iter().map(|(name, _)| name)).finish()
    }
}

fn is_separator(c: char) -> bool {
    matches!(c, ',' | ' ' | '\t')
}

fn scheme(input: &str) -> IResult<&str, &str> {
    delimited(multispace0, verify(alpha1, |name: &str| name.eq_ignore_ascii_case("Digest")), multispace1).parse(input)
}

fn parameter(input: &str) -> IResult<&str, (&str, Cow<'_, str>)> {
    let name = take_while1(
        |c| matches!(c, '^'..='z' | 'A'..='Z' | '0'..='9' | '!' | '#'..='\'' | '*' | '+' | '-' | '.' | '|' | '~'),
    );
    let bare = preceded(not(char('"')), take_till(is_separator)).map(Cow::Borrowed);
    let blank = || take_while(|c| c == ' ' || c == '\t');
    separated_pair(name, (blank(), char('='), blank()), alt((quoted, bare))).parse(input)
}

/// Most of a header is runs of plain text, which `take_till` would decode character by character.
fn quoted(input: &str) -> IResult<&str, Cow<'_, str>> {
    let (mut rest, mut value) = (char('"').parse(input)?.0, Cow::Borrowed(""));
    while let Some(end) = memchr::memchr2(b'"', b'\\', rest.as_bytes()) {
        value += &rest[..end];
        if rest.as_bytes()[end] == b'"' {
            return Ok((&rest[end + 1..], value));
        }
        let (after, escaped) = anychar(&rest[end + 1..])?;
        value.to_mut().push(escaped);
        rest = after;
    }
    fail().parse(input)
}

/// Text for the inside of a quoted-string, so that it cannot end the parameter.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    match memchr::memchr2(b'"', b'\\', text.as_bytes()) {
        Some(_) => text.replace('\\', "\\\\").replace('"', "\\\"").into(),
        None => text.into(),
    }
}

/// Writes text as a quoted-string.
pub(crate) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", escape(self.0))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn reads_each_way_of_writing_the_same_parameters() {
        for text in [
            r#"Digest username="a@b", nonce="q+/w==", qop="auth-int", response="""#,
            r#"digest response="",qop=auth-int,nonce="q+/w==",username="a@b""#,
            "  DIGEST\tUserName = \"a@b\" ,\tNONCE= \"q+/w==\" ,, QOP =auth-int , response=,",
            r#"Digest username=a@b nonce=q+/w== qop=auth-int response="#,
            r#"Digest username="a\@b", x="1, nonce=\"no\"", nonce="q+/w==", qop=auth-int, qop="auth-int", response="""#,
        ] {
            let header = DigestHeader::parse(text).unwrap();
            let values = ["username", "nonce", "qop", "response"].map(|name| header.get(name));
            assert_eq!(values, [Some("a@b"), Some("q+/w=="), Some("auth-int"), Some("")], "{text}");
        }
    }

    #[test]
    fn refuses_what_is_unclear_and_says_where() {
        let many = (0..=MAX_PARAMETERS).fold("Digest ".to_owned(), |text, n| format!("{text}p{n}=1,"));
        for (text, error) in [
            ("Basic YTpi", HeaderError::Scheme),
            ("Digestive a=1", HeaderError::Scheme),
            (r#"Digest a=1, username="open"#, HeaderError::Syntax(12)),
            (r#"Digest username="a\""#, HeaderError::Syntax(7)),
            ("Digest username", HeaderError::Syntax(7)),
            ("Digest username=a, USERNAME=b", HeaderError::Repeated(19)),
            ("Digest username=\"a\r\nb\"", HeaderError::Control(18)),
            (&many, HeaderError::TooMany),
        ] {
            assert_eq!(DigestHeader::parse(text).unwrap_err(), error, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3310), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn quoted_text_comes_back_whole(value in r#"[a-c"\\,= é]{0,12}"#) {
            let text = format!("Digest a={}, z=1", Quoted(&value));
            let header = DigestHeader::parse(&text).unwrap();
            prop_assert_eq!((header.get("a"), header.get("z")), (Some(&*value), Some("1")));
        }

        #[test]
        fn a_fault_is_placed_inside_the_header(list in r#"[ab"\\,= \té]{0,24}"#) {
            if let Err(HeaderError::Syntax(offset) | HeaderError::Repeated(offset)) = DigestHeader::parse_info(&list) {
                prop_assert!(offset < list.len() && list.is_char_boundary(offset));
            }
        }
    }
}
