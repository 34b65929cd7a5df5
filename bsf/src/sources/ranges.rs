//! Which subscribers a source takes.

use std::str::FromStr;

use gba::UeId;
use sbi::Subscriber;
use text::HostName;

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

    pub(super) fn takes(&self, ue: &UeId) -> bool {
        if self.takes_all() {
            return true;
        }
        let (Self { imsis, msisdns, domains }, subscriber) = (self, Subscriber::new(ue));
        subscriber.imsi.is_some_and(|imsi| imsis.iter().any(|range| range.contains(imsi)))
            || subscriber.msisdn.is_some_and(|msisdn| msisdns.iter().any(|range| range.contains(msisdn)))
            || subscriber.domain.is_some_and(|domain| domains.iter().any(|listed| listed.eq_ignore_ascii_case(domain)))
    }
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
    use super::*;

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
