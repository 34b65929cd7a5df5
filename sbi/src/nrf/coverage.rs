//! Whom an HSS or a UDM serves, as far as its profile tells (TS 29.510 §6.1.6.2.7 and §6.1.6.2.57).

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use crate::model::nrf::{IdentityRange, NfProfile, SubscriberRanges};
use crate::subscriber::Subscriber;

const MAX_COMPILED_PATTERN: usize = 64 << 10;

/// The subscribers that a producer serves. By default, all.
#[derive(Clone, Default)]
pub(crate) struct Coverage {
    /// One for each `UdmInfo` or `HssInfo`.
    parts: Vec<Part>,
    pub(crate) share: Share,
}

/// It is equal for producers that serve the same subscribers, so that one's "unknown" holds for the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share(u64);

/// How a subscriber fits a producer, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fit {
    /// A range holds the subscriber.
    Listed,
    /// It serves everybody.
    Any,
    /// It has a group and no range, so only the NRF knows.
    Grouped,
    /// Its ranges are of other identities than those that we know, or cannot be evaluated.
    Unsure,
    No,
}

#[derive(Clone)]
struct Part {
    has_group: bool,
    ranges: Vec<(Kind, Range)>,
}

#[derive(Clone, Copy)]
enum Kind {
    Supi,
    Imsi,
    Impi,
    Impu,
    Msisdn,
}

#[derive(Clone)]
enum Range {
    Numbers(u64, u64),
    Pattern(Regex),
    Unknown,
}

impl Coverage {
    pub(super) fn of(profile: &NfProfile) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let infos = profile.udm_info.iter().chain(profile.udm_info_list.values()).chain(profile.hss_info_list.values());
        let infos: Vec<_> = infos.collect();
        Self { parts: infos.iter().copied().map(Part::new).collect(), share: Share(HASHER.hash_one(infos)) }
    }

    pub(crate) fn fit(&self, subscriber: &Subscriber<'_>) -> Fit {
        self.parts.iter().map(|part| part.fit(subscriber)).min().unwrap_or(Fit::Any)
    }
}

impl Part {
    fn new(info: &SubscriberRanges) -> Self {
        let lists = [
            (Kind::Supi, &info.supi_ranges),
            (Kind::Imsi, &info.imsi_ranges),
            (Kind::Impi, &info.ims_private_identity_ranges),
            (Kind::Impu, &info.ims_public_identity_ranges),
            (Kind::Msisdn, &info.msisdn_ranges),
        ];
        let ranges = lists.into_iter().flat_map(|(kind, list)| list.iter().map(move |range| (kind, Range::new(range))));
        Self { has_group: info.group_id.is_some(), ranges: ranges.collect() }
    }

    fn fit(&self, subscriber: &Subscriber<'_>) -> Fit {
        if self.ranges.is_empty() {
            return if self.has_group { Fit::Grouped } else { Fit::Any };
        }
        let supi = subscriber.supi();
        let fits = self.ranges.iter().filter_map(|(kind, range)| {
            let identity = match kind {
                Kind::Supi => supi.as_deref(),
                Kind::Imsi => subscriber.imsi.as_deref(),
                Kind::Impi => subscriber.impi,
                Kind::Impu => subscriber.impu,
                Kind::Msisdn => subscriber.msisdn,
            };
            identity.map(|identity| range.fit(identity))
        });
        fits.min().unwrap_or(Fit::Unsure)
    }
}

impl Range {
    fn new(range: &IdentityRange) -> Self {
        let number = |text: &Option<String>| text.as_ref()?.parse().ok();
        let compile = |pattern| {
            RegexBuilder::new(&format!("^(?:{pattern})$")).unicode(false).size_limit(MAX_COMPILED_PATTERN).build().ok()
        };
        match (number(&range.start), number(&range.end)) {
            (Some(start), Some(end)) => Self::Numbers(start, end),
            _ => range.pattern.as_ref().and_then(compile).map_or(Self::Unknown, Self::Pattern),
        }
    }

    fn fit(&self, identity: &str) -> Fit {
        let holds = match self {
            Self::Numbers(start, end) => {
                let digits = identity.strip_prefix("imsi-").or(identity.strip_prefix("tel:+")).unwrap_or(identity);
                digits.parse().is_ok_and(|number| (*start..=*end).contains(&number))
            }
            Self::Pattern(pattern) => pattern.is_match(identity.as_bytes()),
            Self::Unknown => return Fit::Unsure,
        };
        if holds { Fit::Listed } else { Fit::No }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn coverage(info: Value) -> Coverage {
        let profile = json!({"nfInstanceId": "5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03", "nfType": "UDM",
            "nfStatus": "REGISTERED", "udmInfo": info});
        Coverage::of(&serde_json::from_value(profile).unwrap())
    }

    #[test]
    fn coverage_follows_numbers_and_patterns() {
        let ranges = json!([{"start": "001010000000010", "end": "001010000000019"}, {"pattern": r"imsi-00101\d+7"}]);
        let coverage = coverage(json!({"supiRanges": ranges, "groupId": "a"}));
        let fit = |last: u8| {
            coverage.fit(&Subscriber::private(&format!("0010100000000{last:02}@ims.mnc001.mcc001.3gppnetwork.org")))
        };
        assert_eq!(
            [9, 10, 19, 20, 27, 71].map(fit),
            [Fit::No, Fit::Listed, Fit::Listed, Fit::No, Fit::Listed, Fit::No]
        );
    }

    #[test]
    fn a_profile_may_leave_it_open() {
        for (info, fit) in [
            (Value::Null, Fit::Any),
            (json!({"routingIndicators": ["1"]}), Fit::Any),
            (json!({"groupId": "a"}), Fit::Grouped),
            (json!({"imsiRanges": [{"start": "1", "end": "2"}]}), Fit::Unsure),
            (json!({"supiRanges": [{"pattern": "(?=a)"}]}), Fit::Unsure),
            (json!({"supiRanges": [{"start": "1", "end": "2"}]}), Fit::No),
        ] {
            assert_eq!(coverage(info.clone()).fit(&Subscriber::private("alice@home.example")), fit, "{info}");
        }
    }
}
