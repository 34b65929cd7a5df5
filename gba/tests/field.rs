//! Subscribers, policies and Ub's settings, as a real network tries them.

use bsf_gba::ub::*;
use bsf_gba::*;

const NOW: i64 = 1_800_000_000;
const IMSI: &str = "001010000000001";
const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const SETTINGS: Settings<'_> = Settings::new("bsf.home.example", 3600);
const TLS: Option<&[u8]> = Some(&[6; 48]);

fn subscriber(impi: &str) -> SubscriberId {
    Impi::new(impi).unwrap().subscriber()
}

fn milenage() -> Milenage {
    Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]))
}

fn ue(credentials: Credentials) -> Client {
    Client::new(Impi::new(IMPI).unwrap(), credentials, "/")
}

fn card() -> Client {
    ue(Credentials::Card(Usim::new(milenage()).into()))
}

fn password() -> Client {
    ue(Credentials::Password("secret".to_owned().into()))
}

fn quintet() -> Vector {
    AuthenticationCentre::new(milenage(), Sqn::default(), [0; 2]).quintet([3; 16]).into()
}

fn digest(alternate: &str) -> Vector {
    let [md5, sha_256] = [Algorithm::Md5, Algorithm::Sha256].map(|hash| hash.ha1(IMPI, "home.example", b"secret"));
    Vector::Digest(DigestVector::new("home.example", None, &md5).unwrap().with_alternate(alternate, &sha_256).unwrap())
}

fn request<'a>(authorization: &'a str, user_agent: &'a str) -> Request<'a> {
    let mut http = HttpRequest::get("/", authorization);
    (http.user_agent, http.tls_export) = (user_agent, TLS);
    Request::new(http).unwrap()
}

fn challenge(ue: &Client, vector: Vector, guss: Option<&str>, settings: &Settings<'_>) -> Result<Challenge, Rejection> {
    let (hello, agent, impi) = (ue.hello(), ue.user_agent(), Impi::new(IMPI).unwrap());
    Challenge::new(&request(&hello, &agent), impi, vector, guss.map(str::as_bytes), settings, [4; 16])
}

fn respond(ue: &mut Client, challenge: Challenge, settings: &Settings<'_>) -> Result<Confirmation, Rejection> {
    let response = ue.answer(&challenge.www_authenticate(), [5; 16], TLS).unwrap();
    let stored = Challenge::from_record(&challenge.to_record()).unwrap();
    match stored.check(&request(&response, &ue.user_agent()), settings, NOW)? {
        Outcome::Confirmed(done) => Ok(*done),
        Outcome::Resynchronise(..) => panic!("asked to resynchronise"),
    }
}

fn parameter(header: &str, name: &str) -> String {
    DigestHeader::parse(header).unwrap().get(name).unwrap().to_owned()
}

#[test]
fn every_spelling_of_a_card_is_one_subscriber() {
    for spelling in [
        IMSI,
        IMPI,
        &IMPI.to_uppercase(),
        &IMPI.replace("mnc001", "mnc010"),
        &IMPI.replace('1', "\u{ff11}"),
        &IMPI.replace('@', "\u{ff20}").replace('k', "\u{212a}"),
    ] {
        assert_eq!(subscriber(spelling).imsi(), Some(IMSI), "{spelling}");
    }
    for (spelling, name) in [("Alice@HOME.example", "alice@home.example"), ("E\u{301}\u{fb01}@x", "éfi@x")] {
        assert_eq!(subscriber(spelling).as_str(), name);
    }
    assert_eq!(subscriber("ΟΔΟΣ@x"), subscriber("οδος@x"));
}

#[test]
fn digits_before_another_domain_are_another_subscriber_except_for_limits() {
    for domain in ["home.example", "ims.mnc002.mcc001.3gppnetwork.org", ""] {
        let other = subscriber(&format!("{IMSI}@{domain}"));
        assert_ne!(other, subscriber(IMPI));
        assert_eq!((other.imsi(), other.for_limits()), (None, IMSI));
        assert_eq!(other.domains().collect::<Vec<_>>(), [domain]);
    }
    let domains = ["ims.mnc001.mcc001.3gppnetwork.org", "ims.mnc010.mcc001.3gppnetwork.org"];
    assert_eq!(subscriber(IMSI).domains().collect::<Vec<_>>(), domains);
    assert!(!format!("{:?}", subscriber(IMPI)).contains(IMSI));
}

#[test]
fn a_policy_holds_only_on_its_interfaces() {
    let mut policy = NafPolicy::new("naf.home.example".parse().unwrap());
    assert!(NafInterface::ALL.iter().all(|interface| policy.check_interface(*interface).is_ok()));
    policy.interfaces = vec![NafInterface::Zn];
    assert_eq!(policy.check_interface(NafInterface::Zn), Ok(()));
    assert_eq!(policy.check_interface(NafInterface::Nbsp), Err(Denial::Interface));
}

#[test]
fn no_push_is_made_for_the_ua_identifier_of_tmpis() {
    let mut policy = NafPolicy::new("naf.home.example".parse().unwrap());
    policy.fqdns.insert("*.home.example".parse().unwrap());
    policy.push = true;
    let asked = PushRequest::new(IMPI.as_bytes(), b"bsf.home.example\x01\0\0\x01\0", b"ptid", NOW + 60);
    let refusal = authorise(asked, Some(&policy), &PushSettings::default(), NOW).unwrap_err();
    assert_eq!(refusal, Denial::TmpiProtocol.into());
}

#[test]
fn a_key_is_neither_over_the_maximum_nor_dead_on_arrival() {
    for (in_guss, maximum, lifetime) in
        [(60, 7200, 60), (86_400, 7200, 7200), (0, 7200, 3600), (0, 600, 600), (u32::MAX, u32::MAX, 3653 * 86_400)]
    {
        let guss = format!("<guss><bsfInfo><lifeTime>{in_guss}</lifeTime></bsfInfo></guss>");
        let mut settings = SETTINGS;
        settings.max_key_lifetime = maximum;
        // The maximum holds whether it was set before the challenge or after it.
        for earlier in [&settings, &SETTINGS] {
            let challenge = challenge(&card(), quintet(), Some(&guss), earlier).unwrap();
            assert_eq!(respond(&mut card(), challenge, &settings).unwrap().bootstrap.expiry(), NOW + lifetime);
        }
    }
}

#[test]
fn a_ue_is_challenged_with_the_name_that_it_derived() {
    let names = ["bsf.mnc001.mcc001.pub.3gppnetwork.org".to_owned(), "bsf.other.example".to_owned()];
    let mut settings = SETTINGS;
    settings.other_names = &names;
    for (mut ue, realm) in [
        (card(), &*names[0]),
        (card().with_bsf_name("BSF.other.example"), &names[1]),
        (card().with_bsf_name("elsewhere.example"), SETTINGS.name),
    ] {
        let challenge = challenge(&ue, quintet(), None, &settings).unwrap();
        assert_eq!(parameter(&challenge.www_authenticate(), "realm"), realm);
        let done = respond(&mut ue, challenge, &settings).unwrap();
        let session = ue.confirm(&done.authentication_info, SERVER_TOKEN, done.body.as_bytes()).unwrap();
        assert_eq!((session.btid.domain(), ue.tmpi), (Some(SETTINGS.name), done.tmpi));
    }
}

/// TS 23.003 §16.2.
#[test]
fn the_first_realm_is_the_bsfs_address() {
    for (impi, realm) in [
        ("234150999999999@ims.mnc015.mcc234.3gppnetwork.org", "bsf.mnc015.mcc234.pub.3gppnetwork.org"),
        ("user@ims.mnc015.mcc234.3gppnetwork.org", "bsf.ims.mnc015.mcc234.pub.3gppnetwork.org"),
        ("user@home.example", "bsf.home.example"),
    ] {
        let ue = Client::new(Impi::new(impi).unwrap(), Credentials::Sim(milenage().into()), "/");
        assert_eq!(parameter(&ue.hello(), "realm"), realm);
    }
    assert_eq!(parameter(&password().with_bsf_name("bsf").hello(), "realm"), "ims.mnc001.mcc001.3gppnetwork.org");
}

#[test]
fn a_kind_that_is_switched_off_gets_no_challenge_and_no_key() {
    let (mut no_2g, mut no_digest) = (SETTINGS, SETTINGS);
    (no_2g.allow_2g, no_digest.allow_digest) = (false, false);
    let triplet: fn() -> Vector = || milenage().triplet([3; 16]).into();
    for (mut ue, vector, off, on) in [
        (ue(Credentials::Sim(milenage().into())), triplet, no_2g, no_digest),
        (password(), || digest("SHA-256"), no_digest, no_2g),
    ] {
        assert!(matches!(challenge(&ue, vector(), None, &off), Err(Rejection::Failed(_))));
        let [first, second] = [(); 2].map(|()| challenge(&ue, vector(), None, &on).unwrap());
        assert!(matches!(respond(&mut ue, first, &off), Err(Rejection::Failed(_))));
        assert!(respond(&mut ue, second, &on).is_ok());
    }
    let hello = password().hello();
    assert!(no_digest.admit(&request(&hello, "GBA_Digest")).is_err() && no_digest.admit(&request(&hello, "")).is_ok());
}

#[test]
fn sha_256_is_preferred_to_md5_unless_the_ue_names_that() {
    for (named, alternate, chosen) in
        [("", "SHA-256", "SHA-256"), (", algorithm=MD5", "SHA-256", "MD5"), ("", "SHA3-256", "MD5")]
    {
        let (mut ue, impi) = (password(), Impi::new(IMPI).unwrap());
        let hello = ue.hello() + named;
        let challenge =
            Challenge::new(&request(&hello, "GBA_Digest"), impi, digest(alternate), None, &SETTINGS, [4; 16]);
        let challenge = challenge.unwrap();
        assert_eq!(parameter(&challenge.www_authenticate(), "algorithm"), chosen);
        assert!(respond(&mut ue, challenge, &SETTINGS).is_ok());
    }
}

#[test]
fn the_ue_says_what_a_response_lacks() {
    for (info, lacking) in [("", "an Authentication-Info header"), ("qop=auth-int", "rspauth")] {
        let mut ue = card();
        let done = respond(&mut ue, challenge(&card(), quintet(), None, &SETTINGS).unwrap(), &SETTINGS).unwrap();
        let error = ue.confirm(info, "", done.body.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(&format!("lacks {lacking}")), "{error}");
    }
}
