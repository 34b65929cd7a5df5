//! What can be checked of the BSF's responses on Ub, one at a time.

use gba::ub::{CONTENT_TYPE, DigestHeader, SERVER_TOKEN};
use gba::{Btid, Rand};

use crate::ub::{AKA, AUTH_INT, AUTHORIZATION, CHALLENGE, Document, Http, Nonce, PROOF, filled};
use crate::value::Hex;
use crate::verify::Finding;

pub(crate) type Checked<T = ()> = Result<T, Finding>;

/// Fails unless `holds`.
pub(crate) fn require(holds: bool, field: &str, otherwise: impl std::fmt::Display) -> Checked {
    if holds { Ok(()) } else { Err(Finding::on_ub(field, otherwise)) }
}

pub(crate) fn parameters<'a>(message: &'a Http, header: &str) -> Checked<DigestHeader<'a>> {
    let parsed = message.digest(header).ok_or_else(|| Finding::on_ub(header, "it is missing (TS 24.109 §4.2)"))?;
    parsed.map_err(|error| Finding::on_ub(header, error))
}

pub(crate) fn required<'a>(header: &'a DigestHeader<'_>, name: &str) -> Checked<&'a str> {
    filled(header, name).ok_or_else(|| Finding::on_ub(name, "it is missing"))
}

/// RFC 3310 §3.1 and §3.2.
pub(crate) fn challenge(response: &Http) -> Checked<Nonce> {
    let header = parameters(response, CHALLENGE)?;
    let algorithm = required(&header, "algorithm")?;
    require(algorithm.eq_ignore_ascii_case(AKA), "algorithm", format_args!("it is {algorithm}, not {AKA}"))?;
    required(&header, "realm")?;
    Nonce::parse(required(&header, "nonce")?)
        .ok_or_else(|| Finding::on_ub("nonce", "it is not RAND and AUTN in base64"))
}

/// TS 24.109 §4.2.
pub(crate) fn offers_integrity(response: &Http) -> Checked {
    let header = parameters(response, CHALLENGE)?;
    let offer = required(&header, "qop")?;
    let is_offered = offer.split(',').any(|qop| qop.trim().eq_ignore_ascii_case(AUTH_INT));
    require(is_offered, "qop", format_args!("it is {offer}, not {AUTH_INT}"))
}

/// TS 33.220 §4.5.2.
pub(crate) fn offers_tmpis(response: &Http) -> Checked {
    require(response.has_token("Server", SERVER_TOKEN), "Server", format_args!("it lacks the token {SERVER_TOKEN}"))
}

pub(crate) fn rspauth(response: &Http) -> Checked<String> {
    required(&parameters(response, PROOF)?, "rspauth").map(str::to_owned)
}

/// RFC 2617 §3.2.3.
pub(crate) fn proves(request: &Http, response: &Http, password: &[u8]) -> Checked {
    let (given, asked) = (rspauth(response)?, parameters(request, AUTHORIZATION)?);
    let fits =
        |method, body| asked.digest(password, method, body).is_ok_and(|right| right.eq_ignore_ascii_case(&given));
    if fits("", &response.body) {
        return Ok(());
    }
    let slips: [(_, &[u8], _); 3] = [
        ("", b"", "it leaves the body out"),
        ("GET", &response.body, "it takes the method in"),
        ("GET", b"", "it is the handset's own digest"),
    ];
    let slip = slips.into_iter().find(|(method, body, _)| fits(method, body));
    let why = slip.map_or("it was made with another password or body", |(.., why)| why);
    Err(Finding::on_ub("rspauth", format_args!("it is not the digest that recomputing gives: {why}")))
}

/// RFC 2617 §3.2.3.
pub(crate) fn repeats_the_request(request: &Http, response: &Http) -> Checked {
    let (asked, told) = (parameters(request, AUTHORIZATION)?, parameters(response, PROOF)?);
    ["cnonce", "nc"].into_iter().try_for_each(|name| {
        require(Some(required(&told, name)?) == asked.get(name), name, "it is not the request's")
    })?;
    require(told.get("qop").is_none_or(|qop| qop.eq_ignore_ascii_case(AUTH_INT)), "qop", "it is not the request's")
}

/// TS 24.109 §A.3.
pub(crate) fn content_type(response: &Http) -> Checked {
    require(response.has_bsf_type(), "Content-Type", format_args!("it is not {CONTENT_TYPE}"))
}

fn document(response: &Http) -> Checked<Document> {
    Document::parse(&response.body).map_err(|problem| Finding::on_ub("Body", problem))
}

fn element(response: &Http, name: &str) -> Checked<String> {
    document(response)?.get(name).map(str::to_owned).ok_or_else(|| Finding::on_ub(name, "it is missing"))
}

/// TS 24.109 annex C.
pub(crate) fn fits_schema(response: &Http) -> Checked {
    let Document { root, namespace, elements } = document(response)?;
    let is_known = (&*root, &*namespace) == ("BootstrappingInfo", "uri:3gpp-gba");
    require(is_known, "Body", "its root is not BootstrappingInfo in the namespace uri:3gpp-gba")?;
    let names: Vec<_> = elements.iter().map(|(name, _)| name.as_str()).collect();
    let is_in_order = matches!(names[..], ["btid", "lifetime"] | ["btid", "lifetime", "Extension"]);
    require(is_in_order, "Body", "its elements are not btid, lifetime and an optional Extension, in that order")
}

pub(crate) fn btid(response: &Http) -> Checked<Btid> {
    Btid::parse(element(response, "btid")?.as_bytes()).map_err(|invalid| Finding::on_ub("btid", invalid))
}

/// TS 33.220 §4.5.2.
pub(crate) fn names_rand(btid: &Btid, rand: &Rand) -> Checked {
    let named = btid.rand().filter(|_| btid.domain() != Some(""));
    let named =
        named.ok_or_else(|| Finding::on_ub("btid", "it is not of the form base64(RAND)@BSF (TS 33.220 §4.5.2)"))?;
    require(
        named == *rand,
        "btid",
        format_args!("it holds the RAND {}, not the challenge's {}", Hex(&named), Hex(rand)),
    )
}

/// When the key expires, in Unix seconds (TS 24.109 §C.1).
pub(crate) fn lifetime(response: &Http) -> Checked<i64> {
    let text = element(response, "lifetime")?;
    let time = text.parse::<jiff::Timestamp>().ok().filter(|_| text.ends_with('Z') && text.contains('T'));
    let wrong = || Finding::on_ub("lifetime", format_args!("{text} is not a time in UTC that ends in Z"));
    time.map(|time| time.as_second()).ok_or_else(wrong)
}
