//! Which subscribers a source takes.

use std::str::FromStr;

use gba::{MncDigits, UeId};
use sbi::Subscriber;
use text::HostName;

use crate::countries::{self, Country};

/// Subscribers by number or by domain. Without any range, all of them.
#[derive(Clone, Debug, Default)]
pub struct Ranges {
    pub imsis: Vec<NumberRange>,
    pub msisdns: Vec<NumberRange>,
    pub domains: Vec<HostName>,
}

impl Ranges {
    pub fn takes_all(&self) -> bool {
        self.imsis.is_empty() && self.msisdns.is_empty() && self.domains.is_empty()
    }

    fn lists(&self, domain: &str) -> bool {
        self.domains.iter().any(|listed| listed.eq_ignore_ascii_case(domain))
    }
}

/// The position of the first ranges that take the subscriber.
pub(super) fn choose<'a>(
    mut all: impl Iterator<Item = &'a Ranges> + Clone,
    ue: &UeId,
    mnc_digits: MncDigits,
) -> Option<usize> {
    if all.clone().next()?.takes_all() {
        return Some(0);
    }
    let subscriber = Subscriber::new(ue);
    let domain = domains(&subscriber, mnc_digits).find(|domain| all.clone().any(|ranges| ranges.lists(domain)));
    let holds = |listed: &[NumberRange], number: Option<&str>| {
        number.is_some_and(|number| listed.iter().any(|range| range.contains(number)))
    };
    all.position(|ranges| {
        ranges.takes_all()
            || holds(&ranges.imsis, subscriber.imsi.as_deref())
            || holds(&ranges.msisdns, subscriber.msisdn)
            || domain.as_ref().is_some_and(|domain| ranges.lists(domain))
    })
}

/// The domains that the subscriber may be in, the likeliest first. For an IMSI the one that the UE wrote plays no part,
/// so that it cannot choose its source by the length of the MNC.
fn domains(subscriber: &Subscriber, mnc_digits: MncDigits) -> impl Iterator<Item = String> {
    use MncDigits::{Three, Two};
    let imsi = subscriber.imsi.as_deref();
    // A domain is left out only where the country and the configuration agree that it is another operator's.
    let lengths = |imsi| -> &[MncDigits] {
        match (Country::of(imsi), mnc_digits, countries::mnc_starts_with_zero(imsi)) {
            (Country::ThreeDigits, Three, _) => &[Three],
            (Country::TwoDigits, Two, true) => &[Two],
            (Country::Mixed | Country::Unassigned, Two, true) => &[Two, Three],
            _ => &[Three, Two],
        }
    };
    let derived = imsi.map_or(&[][..], lengths).iter().filter_map(move |digits| countries::domain(imsi?, *digits));
    derived.chain(subscriber.domain.clone().filter(|_| imsi.is_none()))
}

/// IMSIs or MSISDNs: all that start with `00101`, or with something from `001010` to `001014`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NumberRange {
    first: String,
    last: String,
}

impl NumberRange {
    /// Whether the leading digits of `number` are in the range.
    pub fn contains(&self, number: &str) -> bool {
        number.get(..self.first.len()).is_some_and(|start| (&*self.first..=&*self.last).contains(&start))
    }
}

impl FromStr for NumberRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let [first, last] = [first, last].map(|end| end.trim().trim_start_matches('+').to_owned());
        let digits = first.bytes().chain(last.bytes()).all(|octet| octet.is_ascii_digit());
        if digits && (1..=15).contains(&first.len()) && first.len() == last.len() && first <= last {
            return Ok(Self { first, last });
        }
        Err(format!(
            "{text:?} is not a range; write leading digits, like \"00101\", or the first and the last with as many \
             digits each, like \"001010-001014\""
        ))
    }
}

text::deserialize_from_str!(NumberRange, "digits in quotes, like \"00101\" or \"001010-001014\"");

#[cfg(test)]
mod tests {
    use gba::Impi;

    use super::*;

    #[test]
    fn no_spelling_of_an_identity_leads_to_another_source() {
        let by_domain = |domain: &str| Ranges { domains: vec![domain.parse().unwrap()], ..Ranges::default() };
        let home = |mnc, mcc| format!("ims.mnc{mnc}.mcc{mcc}.3gppnetwork.org");
        let listed =
            [home("010", "001"), home("001", "001"), home("026", "310"), home("260", "310"), home("015", "234")];
        let mut all: Vec<_> = listed.iter().map(|domain| by_domain(domain)).collect();
        all.push(Ranges { imsis: vec!["99970".parse().unwrap()], ..by_domain("home.example") });
        let source = |impi: &str| choose(all.iter(), &UeId::Private(Impi::new(impi).unwrap()), MncDigits::Two);
        for (imsi, expected) in
            [("001010000000001", 1), ("310260000000001", 3), ("234150000000001", 4), ("999700000000001", 5)]
        {
            let [two, three] =
                [MncDigits::Two, MncDigits::Three].map(|digits| Impi::from_private_id(imsi, digits).unwrap());
            for spelling in [imsi, two.as_str(), &three.as_str().to_uppercase(), &two.as_str().replace('0', "\u{ff10}")]
            {
                assert_eq!(source(spelling), Some(expected), "{spelling}");
            }
        }
        assert_eq!(["a@\u{ff28}OME.example", "999700000000001@other.example"].map(source), [Some(5), None]);
    }

    #[test]
    fn no_spelling_leads_past_a_listed_domain_to_the_catch_all() {
        use MncDigits::{Three, Two};
        for (imsi, listed, mnc_digits, expected) in [
            ("001010000000001", "mnc001.mcc001", Three, 0),
            ("001010000000001", "mnc010.mcc001", Two, 0),
            ("310012000000001", "mnc012.mcc310", Two, 0),
            ("234150000000001", "mnc015.mcc234", Three, 0),
            // These domains are other operators'.
            ("208010000000001", "mnc010.mcc208", Two, 1),
            ("310120000000001", "mnc012.mcc310", Three, 1),
        ] {
            let domains = vec![format!("ims.{listed}.3gppnetwork.org").parse().unwrap()];
            let all = [Ranges { domains, ..Ranges::default() }, Ranges::default()];
            let derived = |digits| Impi::from_private_id(imsi, digits).unwrap();
            for impi in [Impi::new(imsi).unwrap(), derived(Two), derived(Three)] {
                assert_eq!(choose(all.iter(), &UeId::Private(impi), mnc_digits), Some(expected), "{imsi} {listed}");
            }
        }
    }

    #[test]
    fn ranges_compare_leading_digits() {
        let range: NumberRange = "001010-001014".parse().unwrap();
        let numbers = ["001009999", "001010000", "001014999", "001015000", "00101"];
        assert_eq!(numbers.map(|number| range.contains(number)), [false, true, true, false, false]);
        for bad in ["", "1-22", "2-1", "1a", "1-2-3", "1234567890123456"] {
            assert!(bad.parse::<NumberRange>().is_err(), "{bad}");
        }
    }
}
