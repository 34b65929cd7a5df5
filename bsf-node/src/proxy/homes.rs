//! Which network a request is for: by its Destination-Realm, or else by its subscriber.

use diameter::{Avp, Message};
use dictionaries::{base, gba as avp, zpn};
use gba::{Impi, MncDigits};

use super::domains::Domains;
use crate::config::{Application, Config};

pub(super) struct Homes {
    networks: Domains<Network>,
    host: String,
    realm: String,
    has_bsf: bool,
    three_digit_mnc: bool,
}

#[derive(Default)]
struct Network {
    realm: String,
    zn: bool,
    zpn: bool,
    /// The BSF in this process serves it.
    here: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Destination<'a> {
    /// Not the proxy's business.
    Here,
    AsAddressed,
    /// The request must be addressed to this realm first.
    Realm(&'a str),
    NoAgreement,
}

impl Homes {
    pub(super) fn new(config: &Config) -> Self {
        let mut networks = Domains::<Network>::default();
        for route in config.routes.iter().filter(|route| config.leads_to_a_bsf(route)) {
            let network = networks.entry(&route.realm);
            network.realm = route.realm.to_string();
            network.zn |= route.application != Some(Application::Zpn);
            network.zpn |= route.application != Some(Application::Zn);
        }
        if config.bsf.is_some() {
            networks.entry(&config.node.realm).here = true;
        }
        Self {
            networks,
            host: config.node.host.to_string(),
            realm: config.node.realm.to_string(),
            has_bsf: config.bsf.is_some(),
            three_digit_mnc: config.bsf.as_ref().is_some_and(|bsf| bsf.mnc_digits == 3),
        }
    }

    /// `request` is a GPR or a BIR, perhaps not validated yet.
    pub(super) fn of(&self, request: &Message) -> Destination<'_> {
        let push = request.application() == zpn::APPLICATION;
        let subscriber = if push { avp::UE_ID } else { avp::TRANSACTION_IDENTIFIER };
        let data = |found: Option<_>| found.map_or(&[][..], |avp| Avp::data(&avp));
        let (realm, host) = (data(request.find(base::DESTINATION_REALM)), data(request.find(base::DESTINATION_HOST)));
        let found = if realm.eq_ignore_ascii_case(self.realm.as_bytes()) {
            self.of_subscriber(data(request.find(subscriber)), push)
        } else {
            // The home BSF would refuse a Destination-Host that names us.
            let as_addressed =
                |found| if host.eq_ignore_ascii_case(self.host.as_bytes()) { found } else { Destination::AsAddressed };
            self.networks.get(realm).and_then(|network| network.destination(push)).map(as_addressed)
        };
        found.unwrap_or(if self.has_bsf { Destination::Here } else { Destination::NoAgreement })
    }

    fn of_subscriber(&self, identity: &[u8], push: bool) -> Option<Destination<'_>> {
        let of_domain = |identity: &[u8]| self.networks.find(domain_of(identity)?, |network| network.destination(push));
        let of_imsi = |digits| {
            let impi = Impi::from_private_id(identity, MncDigits::new(digits)?).ok()?;
            of_domain(impi.as_bytes())
        };
        // A bare IMSI does not show where its MNC ends. "mnc012" is nearly always MNC 12, so three digits that start
        // with 0 are tried only where our own MNC has three.
        let lengths: &[u8] = match identity {
            _ if !push || !identity.iter().all(u8::is_ascii_digit) => &[],
            _ if self.three_digit_mnc => &[3, 2],
            [_, _, _, b'0', ..] => &[2],
            _ => &[2, 3],
        };
        let home = of_domain(identity).or_else(|| lengths.iter().copied().find_map(of_imsi));
        // Without a BSF here, a route for our own realm leads to one.
        home.or_else(|| self.networks.get(self.realm.as_bytes())?.destination(push))
    }
}

impl Network {
    fn destination(&self, push: bool) -> Option<Destination<'_>> {
        let routed = if push { self.zpn } else { self.zn };
        if self.here { Some(Destination::Here) } else { routed.then_some(Destination::Realm(&self.realm)) }
    }
}

/// The host of a B-TID, an NAI or a SIP URI.
fn domain_of(identity: &[u8]) -> Option<&[u8]> {
    let at = identity.iter().rposition(|&octet| octet == b'@')?;
    identity[at + 1..].split(|octet| b":;?>".contains(octet)).next()
}

#[cfg(test)]
mod tests {
    use diameter::{Header, MessageBuilder};
    use dictionaries::zn;

    use super::Destination::{AsAddressed, Here, NoAgreement, Realm};
    use super::*;

    const MNC_02: &str = "ims.mnc002.mcc001.3gppnetwork.org";
    const MNC_260: &str = "mnc260.mcc310.3gppnetwork.org";

    fn homes(rest: &str) -> Homes {
        let mut text = format!(
            "node = {{ host = 'proxy.visited.example', realm = 'visited.example' }}\n{rest}\n\
             [proxy]\nallow_cleartext = true\n[[peer]]\nhost = 'p.example'\nconnect = 'tcp://127.0.0.1'\n"
        );
        for (realm, application) in [
            ("home.example", ""),
            ("East.home.example", "application = 'zpn'"),
            ("zh.example", "application = 'zh'"),
            ("hss.example", ""),
            (MNC_02, ""),
            (MNC_260, ""),
            ("mnc010.mcc001.3gppnetwork.org", ""),
        ] {
            text += &format!("[[route]]\nrealm = '{realm}'\npeers = ['p.example']\n{application}\n");
        }
        Homes::new(&Config::parse(&text, "test.toml".as_ref()).unwrap())
    }

    fn request(push: bool, realm: &str, subscriber: &str) -> MessageBuilder {
        let (header, key) = match push {
            true => (Header::request(zpn::APPLICATION, zpn::GBA_PUSH_INFO), avp::UE_ID),
            false => (Header::request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO), avp::TRANSACTION_IDENTIFIER),
        };
        let mut request = MessageBuilder::new(header);
        request.put(base::DESTINATION_REALM, realm).put(key, subscriber);
        request
    }

    #[test]
    fn the_realm_decides_and_then_the_longest_suffix() {
        let homes = homes("");
        for (push, realm, subscriber, expected) in [
            (true, "HOME.example", "a@elsewhere.example", AsAddressed),
            (true, "west.home.example", "a@home.example", NoAgreement),
            (true, "zh.example", "a@zh.example", NoAgreement),
            (false, "east.home.example", "a@home.example", NoAgreement),
            (true, "visited.example", "a@ims.EAST.home.example", Realm("East.home.example")),
            (false, "visited.example", "AA==@bsf.east.home.example", Realm("home.example")),
            (true, "visited.example", "sip:a@home.example:5060;user=phone", Realm("home.example")),
            (true, "visited.example", "a@nothome.example", NoAgreement),
            (true, "visited.example", "a@home.example.evil", NoAgreement),
            (true, "visited.example", "tel:+15550100", NoAgreement),
            (true, "visited.example", "001020000000001", Realm(MNC_02)),
            (true, "visited.example", "310260000000001", Realm(MNC_260)),
            (true, "visited.example", "001010000000001", NoAgreement),
        ] {
            assert_eq!(homes.of(&request(push, realm, subscriber).finish()), expected, "{realm} {subscriber}");
        }
        let mut for_us = request(true, "home.example", "a@home.example");
        for_us.put(base::DESTINATION_HOST, "proxy.visited.example");
        assert_eq!(homes.of(&for_us.finish()), Realm("home.example"));
    }

    #[test]
    fn what_has_no_home_abroad_goes_to_our_own_bsf() {
        let own_route = "[[route]]\nrealm = 'visited.example'\npeers = ['p.example']";
        let (beside, apart) = (homes(&format!("bsf.hss_realm = 'hss.example'\n{own_route}")), homes(own_route));
        for subscriber in ["a@visited.example", "tel:+15550100"] {
            let request = request(true, "visited.example", subscriber).finish();
            assert_eq!((beside.of(&request), apart.of(&request)), (Here, Realm("visited.example")));
        }
        assert_eq!(beside.of(&request(true, "hss.example", "a@hss.example").finish()), Here);
        assert_eq!(beside.of(&request(true, "visited.example", "a@home.example").finish()), Realm("home.example"));
    }
}
