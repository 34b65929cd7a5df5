//! The headers to which TS 29.500 §5.2.2 and §5.2.3 give a meaning. One that cannot be read counts as absent.

use std::time::{Duration, SystemTime};

use hyper::HeaderMap;
use hyper::header::{AsHeaderName, HeaderName, HeaderValue, RETRY_AFTER, SERVER};
use jiff::fmt::rfc2822;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, civil};

use crate::instance_id::NfInstanceId;

pub(crate) const TARGET_API_ROOT: HeaderName = HeaderName::from_static("3gpp-sbi-target-apiroot");
const PEER_INFO: HeaderName = HeaderName::from_static("3gpp-sbi-nf-peer-info");
const SENDER_TIMESTAMP: HeaderName = HeaderName::from_static("3gpp-sbi-sender-timestamp");
const MAX_RSP_TIME: HeaderName = HeaderName::from_static("3gpp-sbi-max-rsp-time");
const RESPONSE_INFO: HeaderName = HeaderName::from_static("3gpp-sbi-response-info");
const MESSAGE_PRIORITY: HeaderName = HeaderName::from_static("3gpp-sbi-message-priority");
const OCI: HeaderName = HeaderName::from_static("3gpp-sbi-oci");

/// §6.8.4. A lower number goes first.
const DEFAULT_PRIORITY: u8 = 24;
/// §5.2.3.3.2.
const TIMESTAMP: &str = "%a, %d %b %Y %H:%M:%S%.3f GMT";
/// §5.2.3.3.3 allows five digits.
const MAX_WAIT_MILLIS: u32 = 99_999;
/// By how much a client's clock may be behind ours.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(1);
/// The longest that one response can hold our calls back, so that a wrong figure does not last until a restart.
const MAX_PAUSE: Duration = Duration::from_secs(600);

pub(crate) fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    Some(headers.get(name)?.to_str().ok()?.trim())
}

/// The value of `name` in a list such as `a=1; b=2`, where `=` is the `separator`.
fn parameter<'a>(list: &'a str, name: &str, separator: char) -> Option<&'a str> {
    let mut pairs = list.split(';').filter_map(|pair| pair.split_once(separator));
    pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

fn set(headers: &mut HeaderMap, name: HeaderName, value: String) {
    if let Ok(value) = HeaderValue::try_from(value) {
        headers.insert(name, value);
    }
}

/// §6.13.3: the instances between which a message passes.
pub(crate) fn set_peers(headers: &mut HeaderMap, source: NfInstanceId, destination: Option<NfInstanceId>) {
    let value = match destination {
        Some(destination) => format!("srcinst={source}; dstinst={destination}"),
        None => format!("srcinst={source}"),
    };
    set(headers, PEER_INFO, value);
}

/// The instance that a request claims to come from. That is for tracing, and proves nothing.
pub fn claimed_source(request: &HeaderMap) -> Option<NfInstanceId> {
    parameter(text(request, PEER_INFO)?, "srcinst", '=')?.parse().ok()
}

/// The headers that say who made a response (§6.10.8.2), and for whom.
pub struct Responder {
    id: NfInstanceId,
    /// For a caller that has not named itself.
    headers: HeaderMap,
}

impl Responder {
    pub fn new(nf_type: &str, id: NfInstanceId) -> Self {
        let mut headers = HeaderMap::new();
        set(&mut headers, SERVER, format!("{nf_type}-{id}"));
        set_peers(&mut headers, id, None);
        Self { id, headers }
    }

    pub fn sign(&self, response: &mut HeaderMap, caller: Option<NfInstanceId>) {
        for (name, value) in &self.headers {
            response.insert(name, value.clone());
        }
        if caller.is_some() {
            set_peers(response, self.id, caller);
        }
    }
}

/// §6.8: whether the request is to be throttled after those that give no priority.
pub fn has_priority(request: &HeaderMap) -> bool {
    text(request, MESSAGE_PRIORITY)
        .and_then(|value| value.parse::<u8>().ok())
        .is_some_and(|value| value < DEFAULT_PRIORITY)
}

/// §6.11.2: tells the server until when a response is of use.
pub(crate) fn set_patience(request: &mut HeaderMap, now: Timestamp, wait: Duration) {
    set(request, SENDER_TIMESTAMP, now.strftime(TIMESTAMP).to_string());
    if let Ok(millis @ ..=MAX_WAIT_MILLIS) = u32::try_from(wait.as_millis()) {
        request.insert(MAX_RSP_TIME, millis.into());
    }
}

/// §6.11.2: whether the client has stopped waiting for the response.
pub fn is_late(request: &HeaderMap) -> bool {
    given_up_at(request).is_some_and(|end| Timestamp::now().duration_since(end) > CLOCK_SKEW)
}

fn given_up_at(request: &HeaderMap) -> Option<Timestamp> {
    let wait: u32 = text(request, MAX_RSP_TIME)?.parse().ok()?;
    let sent = civil::DateTime::strptime(TIMESTAMP, text(request, SENDER_TIMESTAMP)?).ok()?;
    TimeZone::UTC.to_timestamp(sent).ok()?.checked_add(SignedDuration::from_millis(wait.into())).ok()
}

/// RFC 9110 §10.2.3: seconds, or a date.
pub(crate) fn retry_after(response: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let value = text(response, RETRY_AFTER)?;
    let pause = match value.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => httpdate::parse_http_date(value).ok()?.duration_since(now).ok()?,
    };
    Some(pause.min(MAX_PAUSE))
}

/// §6.10.8.1: the request can be served nowhere.
pub(crate) fn forbids_retry(response: &HeaderMap) -> bool {
    let value = text(response, RESPONSE_INFO).and_then(|list| parameter(list, "no-retry", '='));
    value.is_some_and(|value| value.eq_ignore_ascii_case("true"))
}

/// Overload Control Information (§6.4.3.4).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Overload {
    pub(crate) issued: Timestamp,
    pub(crate) validity: Duration,
    /// The share of requests that is not to be sent.
    pub(crate) percent: u8,
}

/// The strictest OCI that holds for calls to `producer`, which sent the response.
pub(crate) fn overload(response: &HeaderMap, producer: Option<NfInstanceId>) -> Option<Overload> {
    // A comma parts two of them, unless it is that of a date in quotes.
    let split = |list| {
        let mut quoted = false;
        str::split(list, move |character| {
            quoted ^= character == '"';
            character == ',' && !quoted
        })
    };
    let read = |oci| {
        let field = |name| parameter(oci, name, ':');
        let is_producers = match field("NF-Instance") {
            Some(named) => producer.is_none_or(|producer| named.parse() == Ok(producer)),
            None => ["NF-Set", "NF-Service-Instance", "NF-Service-Set", "SCP-FQDN"].map(field) != [None; 4],
        };
        let overload = Overload {
            issued: rfc2822::DateTimeParser::new().parse_timestamp(field("Timestamp")?.trim_matches('"')).ok()?,
            validity: Duration::from_secs(field("Period-of-Validity")?.strip_suffix('s')?.parse().ok()?).min(MAX_PAUSE),
            percent: field("Overload-Reduction-Metric")?.strip_suffix('%')?.parse().ok()?,
        };
        // Our calls belong to no slice or data network.
        (is_producers && ["S-NSSAI", "DNN"].map(field) == [None; 2] && overload.percent <= 100).then_some(overload)
    };
    let all = response.get_all(OCI).iter().filter_map(|value| value.to_str().ok()).flat_map(split);
    all.filter_map(read).max_by_key(|overload| overload.percent)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only(name: HeaderName, value: &str) -> HeaderMap {
        HeaderMap::from_iter([(name, value.parse().unwrap())])
    }

    #[test]
    fn a_deadline_is_written_and_read_as_the_specification_shows_it() {
        let (mut headers, now) = (HeaderMap::new(), "2019-08-04T08:49:37.8451Z".parse().unwrap());
        set_patience(&mut headers, now, Duration::from_secs(10));
        assert_eq!(
            [&headers[SENDER_TIMESTAMP], &headers[MAX_RSP_TIME]],
            ["Sun, 04 Aug 2019 08:49:37.845 GMT", "10000"]
        );
        assert_eq!(given_up_at(&headers).unwrap().to_string(), "2019-08-04T08:49:47.845Z");

        headers.clear();
        set_patience(&mut headers, now, Duration::from_secs(100));
        assert!(!headers.contains_key(MAX_RSP_TIME) && !is_late(&headers));
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_bounded() {
        let now = httpdate::parse_http_date("Sun, 04 Aug 2019 08:49:37 GMT").unwrap();
        for (value, seconds) in [
            ("30", Some(30)),
            ("18446744073709551615", Some(600)),
            ("Sun, 04 Aug 2019 08:50:00 GMT", Some(23)),
            ("Sun, 04 Aug 2019 08:00:00 GMT", None),
            ("-1", None),
        ] {
            assert_eq!(retry_after(&only(RETRY_AFTER, value), now), seconds.map(Duration::from_secs), "{value}");
        }
    }

    #[test]
    fn only_overload_in_the_producers_scope_counts() {
        let [udm, other] = ["udm", "other"].map(NfInstanceId::for_host);
        let oci = |percent: u8, scope: &str| {
            format!(
                "Timestamp: \"Tue, 04 Feb 2020 08:49:37 GMT\"; Period-of-Validity: 75s; \
                 Overload-Reduction-Metric: {percent}%; {scope}"
            )
        };
        for (value, percent) in [
            (oci(50, &format!("NF-Instance: {udm}")), Some(50)),
            (oci(50, &format!("NF-Instance: {other}")), None),
            (oci(50, &format!("NF-Instance: {udm}; S-NSSAI: a; DNN: b")), None),
            (oci(50, "Callback-Uri: \"https://a.example\""), None),
            (oci(101, "NF-Set: a"), None),
            (format!("{}, {}", oci(10, "NF-Set: a"), oci(20, "SCP-FQDN: scp.example")), Some(20)),
        ] {
            let found = overload(&only(OCI, &value), Some(udm));
            assert_eq!(found.map(|found| (found.percent, found.validity.as_secs())), percent.zip(Some(75)), "{value}");
        }
    }
}
