//! The SCCP addresses of a dialogue with an HLR (TS 29.002 §6.1.3.3).

use std::collections::BTreeMap;

use sccp::{GlobalTitle, SccpAddress, SubsystemNumber};

use crate::failure::Failure;
use crate::numbers::{Digits, PointCode};
use crate::settings::Origin;

/// Numbering plans (Q.713 §3.4.2.3.3).
const E164: u8 = 1;
const E214: u8 = 7;
/// The crate puts the number's parity right.
const BCD: u8 = 1;
const INTERNATIONAL: u8 = 4;

/// How an HLR is addressed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// The point code that messages go to. Without one, each goes to its gateway's.
    pub point_code: Option<PointCode>,
    /// The global title. Without one, messages are routed on the point code and the HLR's subsystem number.
    pub title: Option<Title>,
}

/// Where an HLR's global title comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Title {
    /// The HLR's own E.164 number.
    Fixed(Digits),
    /// The subscriber: the MSISDN, or an E.214 title, in which the longest of these prefixes of the IMSI (the MCC and
    /// MNC) is replaced by its value (the country code and the network's).
    Subscriber(BTreeMap<Digits, Digits>),
}

/// The number by which an operation names its subscriber.
#[derive(Clone, Copy)]
pub(crate) enum Subscriber<'a> {
    Imsi(&'a Digits),
    Msisdn(&'a Digits),
}

impl Route {
    pub(crate) fn called(&self, subscriber: Subscriber<'_>) -> Result<SccpAddress, Failure> {
        let hlr = SubsystemNumber::Hlr;
        Ok(match (&self.title, subscriber) {
            (None, _) => SccpAddress::with_ssn(hlr, self.point_code.map(PointCode::number)),
            (Some(Title::Fixed(number)), _) | (Some(Title::Subscriber(_)), Subscriber::Msisdn(number)) => {
                titled(E164, number.as_str().into(), hlr)
            }
            (Some(Title::Subscriber(prefixes)), Subscriber::Imsi(imsi)) => {
                titled(E214, mobile_global_title(prefixes, imsi).ok_or(Failure::NoTitle)?, hlr)
            }
        })
    }

    /// An HLR that is called by a title may not know our point code, so it is given our title if we have one.
    pub(crate) fn calling(&self, origin: &Origin) -> SccpAddress {
        let subsystem = SubsystemNumber::from_u8(origin.subsystem);
        match origin.global_title.as_ref().filter(|_| self.title.is_some()) {
            Some(number) => titled(E164, number.as_str().into(), subsystem),
            None => SccpAddress::with_ssn(subsystem, Some(origin.point_code.number())),
        }
    }
}

/// TS 29.002 §6.1.3.3.2: what exceeds 15 digits is cut from the end.
fn mobile_global_title(prefixes: &BTreeMap<Digits, Digits>, imsi: &Digits) -> Option<String> {
    // In reverse order, a prefix comes after all that extend it.
    let rest =
        |(from, to): (&Digits, &Digits)| Some([to.as_str(), imsi.as_str().strip_prefix(from.as_str())?].concat());
    let mut title = prefixes.iter().rev().find_map(rest)?;
    title.truncate(Digits::MAX);
    Some(title)
}

fn titled(numbering_plan: u8, digits: String, subsystem: SubsystemNumber) -> SccpAddress {
    let title = GlobalTitle::Gt0100 {
        translation_type: 0,
        numbering_plan,
        encoding_scheme: BCD,
        nature_of_address: INTERNATIONAL,
        digits,
    };
    SccpAddress::with_gt(title, Some(subsystem))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digits(text: &str) -> Digits {
        text.parse().unwrap()
    }

    #[test]
    fn each_kind_of_route_gives_its_address() {
        let prefixes = [("001", "9"), ("00101", "1555010")].map(|(from, to)| (digits(from), digits(to)));
        let by_subscriber = || Some(Title::Subscriber(prefixes.clone().into()));
        let [first, second, foreign, msisdn] = ["001011234567890", "001021234", "002011234", "15550100"].map(digits);
        for (title, subscriber, expected) in [
            (None, Subscriber::Imsi(&first), Ok("43b91006")),
            (Some(Title::Fixed(digits("12345"))), Subscriber::Imsi(&first), Ok("1206001104214305")),
            (by_subscriber(), Subscriber::Imsi(&first), Ok("12060071045155101032547608")),
            (by_subscriber(), Subscriber::Imsi(&second), Ok("120600710409123204")),
            (by_subscriber(), Subscriber::Imsi(&foreign), Err(Failure::NoTitle)),
            (by_subscriber(), Subscriber::Msisdn(&msisdn), Ok("120600120451551000")),
        ] {
            let called = Route { point_code: PointCode::new(4281), title }.called(subscriber);
            assert_eq!(called.map(|address| hex::encode(address.encode().unwrap())), expected.map(String::from));
        }
    }
}
