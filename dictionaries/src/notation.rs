//! The parser of `.dict` files: RFC 6733 §3.2 and §4.4, and the statements that README.md adds.

use std::fmt;

use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_till, take_while1};
use nom::character::complete::{char, i64, multispace1, u32};
use nom::combinator::{cut, map_opt, not, opt, value, verify};
use nom::error::{ErrorKind, ParseError};
use nom::multi::{many0, many0_count, separated_list1};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

use crate::model::{ApplicationSpec, AvpKey, AvpSpec, CommandSpec, DataType, Definitions, RuleSpec, VendorSpec};

/// A mistake in a dictionary file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    line: usize,
    expected: &'static str,
    found: String,
}

impl SyntaxError {
    /// The line of the mistake, from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: expected {}, found {:?}", self.line, self.expected, self.found)
    }
}

impl std::error::Error for SyntaxError {}

/// Reads a dictionary file.
pub fn parse(text: &str) -> Result<Definitions, SyntaxError> {
    let mut found = Definitions::default();
    let mut rest = skip_space(text.trim_start_matches('\u{feff}'));
    while !rest.is_empty() {
        let application = found.applications.last().map_or(0, |application| application.id);
        let (after, statement) = statement(rest, application).map_err(|error| locate(text, error))?;
        match statement {
            Statement::Vendor(vendor) => found.vendors.push(vendor),
            Statement::Application(application) => found.applications.push(application),
            Statement::Avp(avp) => found.avps.push(avp),
            Statement::Command(command) => found.commands.push(command),
        }
        rest = skip_space(after);
    }
    Ok(found)
}

enum Statement {
    Vendor(VendorSpec),
    Application(ApplicationSpec),
    Avp(AvpSpec),
    Command(CommandSpec),
}

struct Mistake<'a> {
    rest: &'a str,
    expected: &'static str,
}

impl<'a> ParseError<&'a str> for Mistake<'a> {
    fn from_error_kind(rest: &'a str, _: ErrorKind) -> Self {
        Self { rest, expected: "`vendor`, `application`, `avp`, a rule or `<Name> ::=`" }
    }

    fn append(_: &'a str, _: ErrorKind, other: Self) -> Self {
        other
    }
}

type Parsed<'a, T> = IResult<&'a str, T, Mistake<'a>>;

fn locate(text: &str, error: nom::Err<Mistake<'_>>) -> SyntaxError {
    let Mistake { rest, expected } = match error {
        nom::Err::Error(mistake) | nom::Err::Failure(mistake) => mistake,
        nom::Err::Incomplete(_) => Mistake { rest: "", expected: "more" },
    };
    let rest = skip_space(rest);
    SyntaxError {
        line: 1 + text[..text.len() - rest.len()].matches('\n').count(),
        expected,
        found: rest.lines().next().unwrap_or("the end of the file").chars().take(40).collect(),
    }
}

fn statement(input: &str, application: u32) -> Parsed<'_, Statement> {
    let name = || expect("a name", word).map(str::to_owned);
    let vendor = || opt(token(u32)).map(Option::unwrap_or_default);
    alt((
        (keyword("vendor"), name(), expect("a vendor id", token(u32)), named_values)
            .map(|(_, name, id, results)| Statement::Vendor(VendorSpec { name, id, results })),
        (keyword("application"), name(), expect("an Application-Id", token(u32)), vendor())
            .map(|(_, name, id, vendor)| Statement::Application(ApplicationSpec { name, id, vendor })),
        (
            keyword("avp"),
            name(),
            expect("an AVP code", token(u32)),
            vendor(),
            expect("a data type of RFC 6733", map_opt(word, DataType::from_name)),
            expect("the flag `M`, or `-`", m_flag),
            named_values,
        )
            .map(|(_, name, code, vendor, data_type, mandatory, values)| {
                let key = AvpKey { code, vendor, mandatory };
                Statement::Avp(AvpSpec { name, key, data_type, values, rules: None })
            }),
        |input| grammar(input, application),
    ))
    .parse(input)
}

fn grammar(input: &str, application: u32) -> Parsed<'_, Statement> {
    let (input, name) =
        terminated(alt((delimited(sign('<'), word, sign('>')), word)), token(tag("::="))).parse(input)?;
    let kind = alt((value(true, token(tag_no_case("AVP"))), value(false, token(tag_no_case("Diameter")))));
    let header = delimited(sign('<'), kind, (opt(char('-')), token(tag_no_case("Header")), sign(':')));
    let (input, grouped) = expect("`< Diameter Header:` or `< AVP Header:`", header).parse(input)?;
    if grouped { group(input, name) } else { command(input, name, application) }
}

fn group<'a>(input: &'a str, name: &str) -> Parsed<'a, Statement> {
    let vendor = opt(preceded(opt(sign(',')), token(u32)));
    let (input, (code, vendor, _, mandatory, rules)) =
        (expect("an AVP code", token(u32)), vendor, expect("`>`", sign('>')), opt(m_flag), many0(rule)).parse(input)?;
    let key = AvpKey { code, vendor: vendor.unwrap_or(0), mandatory: mandatory.unwrap_or(true) };
    let avp = AvpSpec { name: name.to_owned(), key, data_type: DataType::Grouped, values: vec![], rules: Some(rules) };
    Ok((input, Statement::Avp(avp)))
}

fn command<'a>(input: &'a str, name: &str, application: u32) -> Parsed<'a, Statement> {
    let bit = |name| opt((sign(','), keyword(name))).map(|found| found.is_some());
    let (input, (code, request, proxiable, error, own_application, _, rules)) = (
        expect("a command code of 24 bits", verify(token(u32), |code| *code < 1 << 24)),
        bit("REQ"),
        bit("PXY"),
        bit("ERR"),
        opt(preceded(sign(','), token(u32))),
        expect("`REQ`, `PXY`, `ERR`, an Application-Id or `>`", sign('>')),
        many0(rule),
    )
        .parse(input)?;
    let (name, application) = (name.to_owned(), own_application.unwrap_or(application));
    let command = CommandSpec { name, code, application, request, proxiable, error, rules: Some(rules) };
    Ok((input, Statement::Command(command)))
}

fn rule(input: &str) -> Parsed<'_, RuleSpec> {
    let qualifier = opt((opt(token(u32)), preceded(sign('*'), opt(token(u32)))));
    let enclosed = |open, close, closing| delimited(sign(open), expect("a name", word), expect(closing, sign(close)));
    let (rest, (qualifier, (fixed, required, name))) = (
        qualifier,
        alt((
            // `<Name> ::=` starts the next definition.
            terminated(enclosed('<', '>', "`>`"), not(token(tag("::=")))).map(|name| (true, false, name)),
            enclosed('{', '}', "`}`").map(|name| (false, true, name)),
            enclosed('[', ']', "`]`").map(|name| (false, false, name)),
        )),
    )
        .parse(input)?;
    let (min, max) = match qualifier {
        None => (u32::from(fixed || required), 1),
        Some((min, max)) => (min.unwrap_or(u32::from(required)), max.unwrap_or(u32::MAX)),
    };
    if min > max {
        return Err(nom::Err::Failure(Mistake { rest: input, expected: "a minimum no greater than the maximum" }));
    }
    Ok((rest, RuleSpec { name: name.to_owned(), min, max, fixed }))
}

fn named_values(input: &str) -> Parsed<'_, Vec<(String, i64)>> {
    let pair = (expect("the name of a value", word).map(str::to_owned), expect("a number", token(i64)));
    let list = delimited(sign('('), separated_list1(sign(','), pair), expect("`,` or `)`", sign(')')));
    opt(list).map(Option::unwrap_or_default).parse(input)
}

fn m_flag(input: &str) -> Parsed<'_, bool> {
    alt((value(true, keyword("M")), value(false, keyword("-")))).parse(input)
}

fn word(input: &str) -> Parsed<'_, &str> {
    token(take_while1(|c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_')).parse(input)
}

fn keyword<'a>(text: &'static str) -> impl Parser<&'a str, Output = &'a str, Error = Mistake<'a>> {
    verify(word, move |found: &str| found == text)
}

fn sign<'a>(sign: char) -> impl Parser<&'a str, Output = char, Error = Mistake<'a>> {
    token(char(sign))
}

fn token<'a, P: Parser<&'a str, Error = Mistake<'a>>>(
    parser: P,
) -> impl Parser<&'a str, Output = P::Output, Error = Mistake<'a>> {
    preceded(space, parser)
}

/// Stops the parse, naming what should have come, where `parser` fails.
fn expect<'a, P: Parser<&'a str, Error = Mistake<'a>>>(
    expected: &'static str,
    mut parser: P,
) -> impl Parser<&'a str, Output = P::Output, Error = Mistake<'a>> {
    cut(move |rest| parser.parse(rest).map_err(|error| error.map(|_| Mistake { rest, expected })))
}

fn space(input: &str) -> Parsed<'_, usize> {
    many0_count(alt((multispace1, preceded(char(';'), take_till(|c| c == '\n'))))).parse(input)
}

fn skip_space(input: &str) -> &str {
    space(input).map_or(input, |(rest, _)| rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_readme_example_parses() {
        let example = include_str!("../README.md").split("```").nth(1).unwrap().trim_start_matches("text");
        let found = parse(example).unwrap();
        assert_eq!(found.vendors[0].results, [("OUT_OF_PAPER".to_owned(), 5901)]);
        assert_eq!(found.avps[1].key, AvpKey::new(2, 32473).optional());
        assert_eq!((found.commands[0].application, found.commands[0].proxiable), (16777999, true));
    }

    #[test]
    fn qualifiers_have_the_defaults_of_the_rfc() {
        let found =
            parse("X ::= <Diameter-Header: 9> <A> *<B> {C} *{D} [E] *[F] 2*3{G} *0[H]\r\n<Y> ::= <AVP Header: 1>");
        let rules = found.unwrap().commands.remove(0).rules.unwrap();
        let many = u32::MAX;
        assert_eq!(
            rules.iter().map(|rule| (rule.min, rule.max)).collect::<Vec<_>>(),
            [(1, 1), (0, many), (1, 1), (1, many), (0, 1), (0, many), (2, 3), (0, 0)]
        );
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        for (text, line, named) in [
            ("; one\navp A 1 Unsigned33 M", 2, "Unsigned33"),
            ("avp A 1 Time", 1, "flag"),
            ("<A> ::= < Diameter Header: 1 >\n\n { B ]", 3, "`}`"),
            ("<A> ::= < Diameter Header: 16777216 >", 1, "24 bits"),
            ("<A> ::= < AVP Header: 1 >\n3*2{ B }", 2, "minimum"),
            ("avp A 1 Time M\n\u{e9}", 2, "\u{e9}"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.line() == line && error.to_string().contains(named), "{text}: {error}");
        }
    }
}
