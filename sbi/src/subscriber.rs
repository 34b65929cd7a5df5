//! A subscriber's identity as 5G services write it.

use gba::{Impi, SubscriberId, UeId};

use super::api_root::escape;

/// What can be told from an identity without asking anyone.
#[derive(Clone, Default)]
pub struct Subscriber<'a> {
    pub impi: Option<&'a str>,
    pub impu: Option<&'a str>,
    /// Only from an identity that TS 23.003 §13.3 or §13.4B derives from an IMSI.
    pub imsi: Option<String>,
    pub msisdn: Option<&'a str>,
    pub domain: Option<String>,
}

impl<'a> Subscriber<'a> {
    /// By the identity that a NAF or a UE gave.
    pub fn new(ue_id: &'a UeId<'_>) -> Self {
        match ue_id {
            UeId::Private(impi) => Self::private(impi.as_str()),
            UeId::Public(identity) => Self::public(identity.as_str()),
        }
    }

    /// By an IMPI.
    pub fn private(impi: &'a str) -> Self {
        let id = identify(impi);
        let domain = id.as_ref().and_then(|id| {
            // An IMSI has two domains, and the IMPI says which is meant.
            let spelt = if id.imsi().is_some() { impi } else { id.as_str() };
            spelt.rsplit_once('@').map(|(_, domain)| domain.to_owned())
        });
        Self { impi: Some(impi), imsi: id.as_ref().and_then(imsi), domain, ..Self::default() }
    }

    fn public(identity: &'a str) -> Self {
        let (scheme, rest) = identity.split_once(':').unwrap_or(("", identity));
        let domain = rest.rsplit_once('@').and_then(|(_, domain)| domain.split([';', ':', '?']).next());
        let number = rest.strip_prefix('+').unwrap_or(rest);
        Self {
            impi: None,
            impu: Some(identity).filter(|_| !(rest == identity && is_number(number))),
            imsi: identify(rest)
                .filter(|_| scheme.eq_ignore_ascii_case("sip") && domain.is_some())
                .as_ref()
                .and_then(imsi),
            msisdn: Some(number).filter(|number| is_number(number)),
            domain: domain.map(str::to_owned),
        }
    }

    /// The MSISDN, if the identity says that it is an international number. `tel:5550100` is a local one (RFC 3966 §5.1),
    /// and digits after another scheme are none.
    pub fn international_number(&self) -> Option<&'a str> {
        let is_global = |uri: &str| uri.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("tel:+"));
        self.msisdn.filter(|_| self.impu.is_none_or(is_global))
    }

    /// The `ueId` of N65, as one path segment: TS 29.562's `ImsUeId` or `Msisdn`.
    pub fn hss_segment(&self) -> String {
        match (self.impi, self.impu) {
            (Some(impi), _) => format!("impi-{}", escape(impi)),
            (None, Some(impu)) => format!("impu-{}", escape(impu)),
            (None, None) => format!("msisdn-{}", escape(self.msisdn.unwrap_or_default())),
        }
    }

    /// The SUPI, for N68. A public identity has none that we could know.
    pub fn supi(&self) -> Option<String> {
        let impi = self.impi?;
        Some(self.imsi.as_ref().map_or_else(|| format!("nai-{impi}"), |imsi| format!("imsi-{imsi}")))
    }
}

fn is_number(text: &str) -> bool {
    (5..=15).contains(&text.len()) && text.bytes().all(|octet| octet.is_ascii_digit())
}

fn identify(identity: &str) -> Option<SubscriberId> {
    Impi::new(identity).ok().map(|impi| impi.subscriber())
}

fn imsi(subscriber: &SubscriberId) -> Option<String> {
    subscriber.imsi().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_imsis_own_domain_makes_it_the_supi() {
        for (impi, supi) in [
            ("001010000000001@ims.mnc001.mcc001.3gppnetwork.org", "imsi-001010000000001"),
            ("310150123456789@IMS.mnc150.mcc310.3gppnetwork.org", "imsi-310150123456789"),
            ("001010000000001@other.example", "nai-001010000000001@other.example"),
            (
                "001010000000001@ims.mnc002.mcc001.3gppnetwork.org",
                "nai-001010000000001@ims.mnc002.mcc001.3gppnetwork.org",
            ),
        ] {
            assert_eq!(Subscriber::private(impi).supi().unwrap(), supi);
        }
    }

    #[test]
    fn only_a_global_or_bare_number_is_international() {
        for identity in ["tel:+15550100", "TEL:+15550100", "+15550100", "15550100"] {
            assert_eq!(Subscriber::public(identity).international_number(), Some("15550100"), "{identity}");
        }
        for identity in ["tel:15550100", "sip:15550100", "sip:+15550100", "mailto:15550100", ":15550100"] {
            let subscriber = Subscriber::public(identity);
            assert_eq!((subscriber.international_number(), subscriber.msisdn), (None, Some("15550100")), "{identity}");
        }
    }

    #[test]
    fn each_kind_of_identity_keeps_its_own_prefix() {
        assert_eq!(Subscriber::private("imsi-00101/..").hss_segment(), "impi-imsi-00101%2F..");
        for (identity, segment) in [
            ("sip:alice@home.example", "impu-sip%3Aalice%40home.example"),
            ("tel:+15550100", "impu-tel%3A%2B15550100"),
            ("+15550100", "msisdn-15550100"),
            ("..", "impu-%2E%2E"),
        ] {
            assert_eq!(Subscriber::public(identity).hss_segment(), segment);
        }
    }
}
