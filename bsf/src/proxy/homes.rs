//! Which network a request is for: by its Destination-Realm, or else by its subscriber.

use diameter::{Avp, Message};
use dictionaries::{base, gba as avp, zpn};
use gba::{Impi, MncDigits};

use crate::countries::{self, Country};
use crate::domains::Domains;

/// Who the proxy is, and which networks it can reach.
pub struct Routes {
    pub host: String,
    /// The node's realm, then any others that are ours.
    pub realms: Vec<String>,
    /// If there is a BSF in this process: the length of its subscribers' MNC.
    pub own_bsf: Option<MncDigits>,
    /// The domains of the B-TIDs that such a BSF gives out.
    pub btid_domains: Vec<String>,
    pub homes: Vec<Route>,
}

/// A realm that has a BSF, and what may be sent there.
pub struct Route {
    pub realm: String,
    pub zn: bool,
    pub zpn: bool,
}

pub struct Homes {
    networks: Domains<Network>,
    host: String,
    realms: Vec<String>,
    own_bsf: Option<MncDigits>,
    btid_domains: Vec<String>,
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
pub enum Destination<'a> {
    /// Not the proxy's business.
    Here,
    AsAddressed,
    /// The request must be addressed to this realm first.
    Realm(&'a str),
    NoAgreement,
}

impl Homes {
    pub fn new(Routes { host, realms, own_bsf, btid_domains, homes }: Routes) -> Self {
        let mut networks = Domains::<Network>::default();
        for route in homes {
            let network = networks.entry(&route.realm);
            network.realm = route.realm;
            network.zn |= route.zn;
            network.zpn |= route.zpn;
        }
        if own_bsf.is_some() {
            for realm in &realms {
                *networks.entry(realm) = Network { realm: realm.clone(), here: true, ..Network::default() };
            }
        }
        Self { networks, host, realms, own_bsf, btid_domains }
    }

    /// `request` is a GPR or a BIR, perhaps not validated yet.
    pub(super) fn of(&self, request: &Message) -> Destination<'_> {
        let push = request.application() == zpn::APPLICATION;
        let subscriber = if push { avp::UE_ID } else { avp::TRANSACTION_IDENTIFIER };
        let data = |found: Option<_>| found.map_or(&[][..], |avp| Avp::data(&avp));
        let (realm, host) = (data(request.find(base::DESTINATION_REALM)), data(request.find(base::DESTINATION_HOST)));
        let home = || self.of_subscriber(data(request.find(subscriber)), push);
        let found = if is_among(host, &self.btid_domains) && home() == Some(Destination::Here) {
            None
        } else if is_among(realm, &self.realms) {
            // Without a BSF here, a route for a realm of our own leads to one.
            let mut ours = std::iter::once(realm).chain(self.realms.iter().map(String::as_bytes));
            home().or_else(|| ours.find_map(|realm| self.networks.get(realm)?.destination(push)))
        } else {
            // The home BSF would refuse a Destination-Host that names us.
            let as_addressed =
                |found| if host.eq_ignore_ascii_case(self.host.as_bytes()) { found } else { Destination::AsAddressed };
            self.networks.get(realm).and_then(|network| network.destination(push)).map(as_addressed)
        };
        found.unwrap_or(if self.own_bsf.is_some() { Destination::Here } else { Destination::NoAgreement })
    }

    /// By the domain of a B-TID, or of the identity in a push.
    pub fn of_subscriber(&self, identity: &[u8], push: bool) -> Option<Destination<'_>> {
        // Only the very name: B-TIDs below it, or beside it, may be a partner's.
        if !push && domain_of(identity).is_some_and(|domain| is_among(domain, &self.btid_domains)) {
            return Some(Destination::Here);
        }
        let of_domain =
            |domain: &[u8]| self.networks.find(domain, |network| network.destination(push).and(Some(network)));
        let (domain, impi) = (domain_of(identity), || Impi::new(identity).ok().filter(|_| push));
        let as_spelt = domain.and_then(of_domain);
        let subscriber = as_spelt.is_none_or(|network| !network.is_one_operators()).then(impi).flatten();
        let Some(imsi) = subscriber.as_ref().and_then(Impi::derived_imsi) else { return as_spelt?.destination(push) };

        let derived = |digits| of_domain(countries::domain(imsi, digits)?.as_bytes());
        let ours = self.own_bsf.and_then(derived).filter(|network| network.here);
        let abroad = self.mnc_lengths(imsi, domain.is_some()).iter().copied().filter_map(derived);
        let found = as_spelt.into_iter().chain(ours).chain(abroad);
        found.min_by_key(|network| !network.is_one_operators())?.destination(push)
    }

    /// The lengths of MNC to try, without those that would make the IMSI another operator's.
    fn mnc_lengths(&self, imsi: &str, has_domain: bool) -> &'static [MncDigits] {
        use MncDigits::{Three, Two};
        match Country::of(imsi) {
            Country::ThreeDigits => &[Three],
            Country::Mixed if has_domain => &[],
            Country::Mixed | Country::Unassigned if self.own_bsf == Some(Three) => &[Three, Two],
            _ if countries::mnc_starts_with_zero(imsi) => &[Two],
            _ => &[Two, Three],
        }
    }
}

impl Network {
    /// A hub's realm, like `3gppnetwork.org`, ends every operator's domain.
    fn is_one_operators(&self) -> bool {
        self.realm.split('.').any(|label| label.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("mnc")))
    }

    fn destination(&self, push: bool) -> Option<Destination<'_>> {
        let routed = if push { self.zpn } else { self.zn };
        if self.here { Some(Destination::Here) } else { routed.then_some(Destination::Realm(&self.realm)) }
    }
}

fn is_among(name: &[u8], names: &[String]) -> bool {
    names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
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
    const OURS: &str = "mnc099.mcc001.pub.3gppnetwork.org";
    const BSF: &str = "bsf.mnc098.mcc001.pub.3gppnetwork.org";
    const MNC_260: &str = "mnc260.mcc310.3gppnetwork.org";

    fn homes(own_bsf: Option<MncDigits>, more: &[&str]) -> Homes {
        let both = ["home.example", MNC_02, MNC_260, "mnc010.mcc001.3gppnetwork.org"];
        let route = |realm: &&str| Route { realm: realm.to_string(), zn: true, zpn: true };
        let mut homes: Vec<_> = both.iter().chain(more).map(route).collect();
        homes.push(Route { realm: "East.home.example".into(), zn: false, zpn: true });
        Homes::new(Routes {
            host: "proxy.visited.example".into(),
            realms: vec!["visited.example".into(), OURS.into()],
            own_bsf,
            btid_domains: own_bsf.iter().map(|_| BSF.into()).collect(),
            homes,
        })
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
        let homes = homes(None, &[]);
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
    fn the_names_of_ts_23003_find_their_home_from_any_realm_of_ours() {
        let public = ["mnc002.mcc001.pub.3gppnetwork.org", "mnc260.mcc310.pub.3gppnetwork.org"];
        let (beside, apart) = (homes(Some(MncDigits::Two), &public), homes(None, &["visited.example"]));
        for realm in ["visited.example", OURS] {
            for (push, subscriber, expected) in [
                (true, "001020000000001@ims.mnc002.mcc001.3gppnetwork.org", Realm(MNC_02)),
                (true, "310260000000001@ims.mnc260.mcc310.3gppnetwork.org", Realm(MNC_260)),
                (false, "AA==@bsf.mnc002.mcc001.pub.3gppnetwork.org", Realm(public[0])),
                (false, "AA==@bsf.ims.mnc260.mcc310.pub.3gppnetwork.org", Realm(public[1])),
                (false, "AA==@bsf.mnc099.mcc001.pub.3gppnetwork.org", Here),
            ] {
                assert_eq!(beside.of(&request(push, realm, subscriber).finish()), expected, "{realm} {subscriber}");
            }
            assert_eq!(apart.of(&request(true, realm, "tel:+15550100").finish()), Realm("visited.example"));
        }
    }

    #[test]
    fn an_imsi_finds_its_operator_with_either_length_of_mnc_and_never_another() {
        let realms = ["012.mcc310", "001.mcc310", "015.mcc234", "019.mcc502"];
        let realms = realms.map(|network| format!("ims.mnc{network}.3gppnetwork.org"));
        let realms = realms.each_ref().map(String::as_str);
        let with_hub = [&realms[..], &["3gppnetwork.org"]].concat();
        for (homes, otherwise) in [
            (homes(None, &realms), NoAgreement),
            (homes(Some(MncDigits::Three), &realms), Here),
            (homes(Some(MncDigits::Two), &with_hub), Realm("3gppnetwork.org")),
        ] {
            for (subscriber, expected) in [
                ("310012000000001", Realm(realms[0])),
                ("310260000000001@ims.mnc026.mcc310.3gppnetwork.org", Realm(MNC_260)),
                ("234150999999999", Realm(realms[2])),
                ("234150999999999@IMS.mnc150.mcc234.3gppnetwork.org", Realm(realms[2])),
                ("310120000000001", otherwise),
                ("310013000000001", otherwise),
                ("234015000000001", otherwise),
                ("502195000000001@ims.mnc195.mcc502.3gppnetwork.org", otherwise),
            ] {
                assert_eq!(homes.of(&request(true, "visited.example", subscriber).finish()), expected, "{subscriber}");
            }
        }
    }

    #[test]
    fn our_own_btids_never_go_to_a_hub() {
        const HUB: &str = "3gppnetwork.org";
        let (homes, btid) = (homes(Some(MncDigits::Two), &[HUB]), format!("AA==@{}", BSF.to_uppercase()));
        assert_eq!(homes.of(&request(false, "visited.example", &btid).finish()), Here);
        assert_eq!(homes.of(&request(false, "visited.example", &format!("AA==@x.{BSF}")).finish()), Realm(HUB));
        let mut by_host = request(false, HUB, &btid);
        by_host.put(base::DESTINATION_HOST, BSF);
        assert_eq!(homes.of(&by_host.finish()), Here);
    }

    #[test]
    fn what_has_no_home_abroad_goes_to_our_own_bsf() {
        let (beside, apart) = (homes(Some(MncDigits::Two), &[]), homes(None, &["visited.example"]));
        for subscriber in ["a@visited.example", "tel:+15550100"] {
            let request = request(true, "visited.example", subscriber).finish();
            assert_eq!((beside.of(&request), apart.of(&request)), (Here, Realm("visited.example")));
        }
        assert_eq!(beside.of(&request(true, "hss.example", "a@hss.example").finish()), Here);
        assert_eq!(beside.of(&request(true, "visited.example", "a@home.example").finish()), Realm("home.example"));
    }
}
