//! Whole bootstraps. Expected keys without a source were computed from annex B with Python's `hmac` and `hashlib`.

use super::*;
use crate::*;

const IMPI: &str = "alice@home.example";
const SETTINGS: Settings<'_> = Settings::new("bsf.home.example", 3600);
const NOW: i64 = 1_800_000_000;
const NAF_ID: &[u8] = b"app.home.example\x01\0\0\0\x02";
const TLS: Option<&[u8]> = Some(&[6; 48]);
const GBA_U: &str = r#"<guss><bsfInfo><uiccType>GBA_U</uiccType><lifeTime>60</lifeTime></bsfInfo><ussList>
    <uss id="1" type="1" nafGroup="home"><uids><uid>one</uid></uids></uss>
    <uss id="7" type="7"><uids><uid>seven</uid></uids></uss></ussList></guss>"#;

fn milenage() -> Milenage {
    Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]))
}

fn centre() -> AuthenticationCentre {
    AuthenticationCentre::new(milenage(), Sqn::default(), [0; 2])
}

fn client(credentials: Credentials) -> Client {
    Client::new(Impi::new(IMPI).unwrap(), credentials, "/")
}

fn card() -> Client {
    client(Credentials::Card(Usim::new(milenage()).into()))
}

/// How a UE's requests arrive.
#[derive(Clone, Copy, Default)]
struct Link<'a> {
    user_agent: &'a str,
    tls_export: Option<&'a [u8]>,
}

impl Link<'_> {
    fn request<'a>(&'a self, authorization: &'a str) -> Result<Request<'a>, Rejection> {
        let Self { user_agent, tls_export } = *self;
        Request::new(HttpRequest { user_agent, tls_export, ..HttpRequest::get("/", authorization) })
    }

    /// Each challenge and bootstrap passes through its record, as it does in a node.
    fn challenge(&self, vector: impl Into<Vector>, guss: Option<&str>) -> Result<Challenge, Rejection> {
        let (hello, impi, guss) = (card().hello(), Impi::new(IMPI).unwrap(), guss.map(str::as_bytes));
        let challenge = Challenge::new(&self.request(&hello)?, impi, vector.into(), guss, &SETTINGS, [4; 16])?;
        Ok(Challenge::from_record(&challenge.to_record()).unwrap())
    }

    fn check(&self, challenge: &Challenge, authorization: &str) -> Result<Outcome, Rejection> {
        Challenge::from_record(&challenge.to_record()).unwrap().check(&self.request(authorization)?, &SETTINGS, NOW)
    }

    fn confirm(&self, challenge: &Challenge, authorization: &str) -> Confirmation {
        match self.check(challenge, authorization).unwrap() {
            Outcome::Confirmed(done) => *done,
            Outcome::Resynchronise(..) => panic!("asked to resynchronise"),
        }
    }

    fn run(&self, ue: &mut Client, vector: impl Into<Vector>, guss: Option<&str>) -> (Confirmation, Session) {
        let challenge = self.challenge(vector, guss).unwrap();
        let done =
            self.confirm(&challenge, &ue.answer(&challenge.www_authenticate(), [5; 16], self.tls_export).unwrap());
        let session = ue.confirm(&done.authentication_info, SERVER_TOKEN, done.body.as_bytes()).unwrap();
        (done, session)
    }
}

fn policy(change: impl FnOnce(&mut NafPolicy)) -> NafPolicy {
    let mut policy = NafPolicy::new("naf.home.example".parse().unwrap());
    policy.fqdns.insert("app.home.example".parse().unwrap());
    change(&mut policy);
    policy
}

fn ask() -> KeyRequest<'static> {
    KeyRequest { btid: b"any@bsf", naf_id: NAF_ID, ..KeyRequest::default() }
}

fn release(done: &Confirmation, request: KeyRequest<'_>, policy: &NafPolicy) -> Result<KeyGrant, Refusal> {
    authorise_key(request, Some(policy))?.release(Bootstrap::from_record(&done.bootstrap.to_record()).unwrap(), NOW)
}

/// A response with the cnonce `c`.
fn respond(challenge: &Challenge, password: &[u8], response: Option<&str>) -> String {
    let Challenge { algorithm, realm, nonce, .. } = challenge;
    let (qop, nc) = ("auth-int", "00000001");
    let exchange =
        digest::Exchange { algorithm: *algorithm, username: IMPI, realm, nonce, uri: "/", qop, nc, cnonce: "c" };
    let response = response.map_or_else(|| exchange.response(password, "GET", b""), str::to_owned);
    format!(
        r#"Digest username="{IMPI}", realm="{realm}", nonce="{nonce}", uri="/", qop={qop}, nc={nc}, cnonce="c", response={response}"#
    )
}

/// The first bootstrap of `bga_me_without_TLS.pcapng` in github.com/fkgi/bag, commit 3f3f86ec.
#[test]
fn another_implementations_ue_gets_its_key() {
    let (impi, nonce) =
        ("999991122220001@ims.mnc99.mcc999.3gppnetwork.org", "mksMa8z3uAtDMZlLhTzicaFdG/odK5MBV/G7jfqZviY=");
    let settings = Settings { name: "bsf.mnc99.mcc999.3gppnetwork.org", ..SETTINGS };
    let [challenge, xres, ck, ik] = [
        "9a4b0c6bccf7b80b4331994b853ce271a15d1bfa1d2b930157f1bb8dfa99be26",
        "6725cd039cf8974d630f82c52049a088",
        "60715b7aaeececd92fccd2c8d78d3b6b",
        "59c2fb00e8bf6739dd03a25e50199dd9",
    ]
    .map(|digits| hex::decode(digits).unwrap());
    let vector = Vector::Aka(AkaVector::from_challenge(&challenge, &xres, &ck, &ik).unwrap());
    let response = format!(
        "Digest username=\"{impi}\", realm=\"{}\", nonce=\"{nonce}\", uri=\"/\", qop=auth-int, nc=00000001, \
         cnonce=\"NjvuuwEAMP+qvRYu3Iv9rw==\", response=\"348a04a21ad5309a89f0ab32697b089d\"",
        settings.name
    );
    let request = Request::new(HttpRequest::get("/", &response)).unwrap();
    let challenge = Challenge::new(&request, Impi::new(impi).unwrap(), vector, None, &settings, [0; 16]).unwrap();
    let Ok(Outcome::Confirmed(done)) = challenge.check(&request, &settings, NOW) else { panic!("not confirmed") };
    assert!(done.body.ends_with(
        "<btid>mksMa8z3uAtDMZlLhTzicQ==@bsf.mnc99.mcc999.3gppnetwork.org</btid>\
         <lifetime>2027-01-15T09:00:00Z</lifetime></BootstrappingInfo>"
    ));
    let policy = policy(|policy| policy.fqdns.insert("naf.mnc99.mcc999.3gppnetwork.org".parse().unwrap()));
    let asked = KeyRequest { naf_id: b"naf.mnc99.mcc999.3gppnetwork.org\x01\0\0\0\x02", ..ask() };
    let key = hex::encode(release(&done, asked, &policy).unwrap().me_key().expose());
    assert_eq!(key, "ca3658be122710aaba3e15e881b8653962dc6545f1d4fd671eae5d70ee0a7c94");
}

#[test]
fn the_internal_key_needs_gba_u_and_an_aware_naf() {
    let naf_id = NafId::parse(NAF_ID).unwrap();
    for (guss, aware) in [(None, true), (Some(GBA_U), false), (Some(GBA_U), true)] {
        let (done, session) = Link::default().run(&mut card(), centre().quintet([3; 16]), guss);
        let grant = release(&done, KeyRequest { gba_u_aware: aware, ..ask() }, &policy(|_| ())).unwrap();
        assert_eq!((session.is_gba_u(), grant.uicc_key().is_some()), (guss.is_some(), guss.is_some() && aware));
        assert_eq!(grant.uicc_key(), session.uicc_key(&naf_id).filter(|_| aware).as_ref());
        assert_eq!(grant.me_key(), &session.me_key(&naf_id));
        let expiry = NOW + if guss.is_some() { 60 } else { 3600 };
        assert_eq!((grant.created(), grant.expiry(), session.expiry), (NOW, expiry, expiry));
    }
}

#[test]
fn gba_u_refuses_the_plain_res() {
    let (link, quintet) = (Link::default(), centre().quintet([3; 16]));
    let challenge = link.challenge(quintet.clone(), Some(GBA_U)).unwrap();
    let plain = respond(&challenge, quintet.xres.expose(), None);
    assert_eq!(link.check(&challenge, &plain).unwrap_err(), Rejection::Failed("the response is wrong"));
}

#[test]
fn a_card_out_of_step_resynchronises() {
    let (link, mut centre) = (Link::default(), centre());
    let mut ue = client(Credentials::Card(Usim::with_sqn(milenage(), Sqn::new(4096).unwrap()).into()));
    let challenge = link.challenge(centre.quintet([3; 16]), None).unwrap();
    let auts = ue.answer(&challenge.www_authenticate(), [5; 16], None).unwrap();
    let response = DigestHeader::parse(&auts).unwrap().get("response").unwrap().to_owned();
    assert!(link.check(&challenge, &auts.replace(&response, &"0".repeat(32))).is_err());
    assert!(matches!(link.check(&challenge, &auts.replace("auts=\"", "auts=\"AAAA")), Err(Rejection::Malformed(_))));
    for auts in [&auts, &auts.replace(&response, "")] {
        let Ok(Outcome::Resynchronise(_, resync)) = link.check(&challenge, auts) else { panic!("{auts}") };
        centre.resynchronise(&resync).unwrap();
    }
    assert_eq!(link.run(&mut ue, centre.quintet([7; 16]), None).1.btid, Btid::new(&[7; 16], SETTINGS.name));
}

#[test]
fn a_response_that_strays_from_its_challenge_fails() {
    let (link, quintet) = (Link::default(), centre().quintet([3; 16]));
    let challenge = link.challenge(quintet.clone(), None).unwrap();
    let good = respond(&challenge, quintet.xres.expose(), None);
    link.confirm(&challenge, &good);
    for (from, to, reason) in [
        ("alice", "mallory", "another user"),
        (IMPI, "x@tmpi.bsf.3gppnetwork.org", "another user"),
        ("realm=\"bsf", "realm=\"naf", "realm"),
        ("auth-int", "auth", "qop"),
        ("qop=auth-int,", "", "qop"),
        ("qop", "algorithm=SHA-256, qop", "algorithm"),
        ("uri=\"/\"", "uri=\"/other\"", "uri"),
        ("nc=00000001", "nc=\"1, x=y\"", "nc"),
        ("nc=00000001", "nc=00000002", "wrong"),
        ("cnonce=\"c\"", "cnonce=\"\"", "cnonce"),
        ("response=", "other=", "response is missing"),
    ] {
        let error = link.check(&challenge, &good.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(reason), "{to}: {error}");
    }
    let with_body = Request::new(HttpRequest { body: b"x", ..HttpRequest::get("/", &good) }).unwrap();
    assert!(challenge.check(&with_body, &SETTINGS, NOW).is_err());
}

#[test]
fn the_ue_refuses_a_changed_answer() {
    let (link, mut ue) = (Link::default(), card());
    let challenge = link.challenge(centre().quintet([3; 16]), None).unwrap();
    let done = link.confirm(&challenge, &ue.answer(&challenge.www_authenticate(), [5; 16], None).unwrap());
    let changed = done.body.replace("2027", "2037");
    assert_eq!(ue.confirm(&done.authentication_info, "", changed.as_bytes()).unwrap_err(), ClientError::WrongProof);
}

#[test]
fn a_tmpi_is_made_only_for_a_ue_that_offers() {
    for (user_agent, offers) in [("3gpp-gba", false), ("x-3gpp-gba-tmpi", false), ("Phone/2 (a;3GPP-GBA-TMPI/1)", true)]
    {
        let mut ue = card();
        let (done, _) = Link { user_agent, tls_export: None }.run(&mut ue, centre().quintet([3; 16]), None);
        assert_eq!(done.tmpi, ue.tmpi.filter(|_| offers), "{user_agent}");
    }
}

#[test]
fn gsm_has_the_keys_of_annex_i_and_needs_tls_throughout() {
    let link = Link { user_agent: SERVER_TOKEN, tls_export: TLS };
    let vector = || Vector::Gsm(GsmVector::new(&[3; 16], b"sres", b"8-octets").unwrap());
    let challenge = link.challenge(vector(), Some(GBA_U)).unwrap();
    let response = respond(&challenge, &hex::decode("afa8cef1cc4bd3702e7bdcb488ac1c26").unwrap(), None);
    let done = link.confirm(&challenge, &response);
    assert_eq!(done.tmpi.as_ref().unwrap().as_str(), "Zl8Nu5WfovdHap1S36InGI5Q5BqbTGqi@tmpi.bsf.3gppnetwork.org");
    let grant = release(&done, KeyRequest { gba_u_aware: true, ..ask() }, &policy(|naf| naf.allow_2g = true)).unwrap();
    assert_eq!(
        hex::encode(grant.me_key().expose()),
        "97b4c1e67fb337bb1f101df91d6b44c17445a90d71bff17cd8eee8ecc9436653"
    );
    assert_eq!((grant.gba_type(), grant.uicc_key()), (GbaType::Gsm, None));
    assert_eq!(release(&done, ask(), &policy(|naf| naf.allow_digest = true)).unwrap_err(), Denial::GbaType.into());

    assert_eq!(Link::default().challenge(vector(), None).unwrap_err(), Rejection::NeedsTls);
    assert_eq!(Link::default().check(&challenge, &response).unwrap_err(), Rejection::NeedsTls);
    let downgraded = card().answer(&challenge.www_authenticate(), [5; 16], TLS);
    assert_eq!(downgraded.unwrap_err(), ClientError::OtherKind("a SIM"));
}

#[test]
fn digest_has_the_keys_of_annex_m_and_is_bound_to_its_tunnel() {
    let link = Link { user_agent: "GBA_Digest", tls_export: TLS };
    for (algorithm, response, key) in [
        (None, "6d35d07faba63a76ab92cd6c02570e22", "bb5881c3fa6a78b3d03b394245f5cf8c7706b894772ac56f32ff025717c28c41"),
        (
            Some("SHA-256"),
            "e81f954d61eb0cd7228d326d0e22be0d65bc6e404425cc031d4be95f4adaf49a",
            "32b1ee19167adf2bebe106a9fa514f0ace34e3d50c72dbe9d2109dfdb52fc649",
        ),
    ] {
        let vector =
            || Vector::Digest(DigestVector::new("home.example", algorithm, &"a".repeat(response.len())).unwrap());
        let challenge = link.challenge(vector(), None).unwrap();
        let response = respond(&challenge, b"", Some(response));
        let done = link.confirm(&challenge, &response);
        let grant = release(&done, ask(), &policy(|naf| naf.allow_digest = true)).unwrap();
        assert_eq!((hex::encode(grant.me_key().expose()).as_str(), grant.gba_type()), (key, GbaType::Digest));
        assert_eq!(release(&done, ask(), &policy(|naf| naf.allow_2g = true)).unwrap_err(), Denial::GbaType.into());

        assert!(Link { tls_export: Some(&[7; 48]), ..link }.check(&challenge, &response).is_err());
        assert_eq!(Link::default().check(&challenge, &response).unwrap_err(), Rejection::NeedsTls);
        assert_eq!(Link { user_agent: "", ..link }.challenge(vector(), None).unwrap_err(), Rejection::WrongCredentials);
    }
    let mismatched = Vector::Digest(DigestVector::new("r", Some("SHA-256"), &"a".repeat(32)).unwrap());
    assert!(matches!(link.challenge(mismatched, None), Err(Rejection::Refused(Refusal::UnusableVector(_)))));
}

#[test]
fn the_ue_agrees_with_a_sim_and_with_a_password() {
    let ha1 = Algorithm::Sha512_256.ha1(IMPI, "home \"realm\"", b"secret");
    let digest = Vector::Digest(DigestVector::new("home \"realm\"", Some("SHA-512-256"), &ha1).unwrap());
    let password = Credentials::Password("secret".to_owned().into());
    for (credentials, vector) in
        [(Credentials::Sim(milenage().into()), milenage().triplet([3; 16]).into()), (password, digest)]
    {
        let mut ue = client(credentials);
        let (done, session) = Link { user_agent: &ue.user_agent(), tls_export: TLS }.run(&mut ue, vector, None);
        let grant = release(&done, ask(), &policy(|naf| (naf.allow_2g, naf.allow_digest) = (true, true))).unwrap();
        assert_eq!(grant.me_key(), &session.me_key(&NafId::parse(NAF_ID).unwrap()));
        assert_eq!(done.tmpi.unwrap(), ue.tmpi.unwrap());
    }
}

#[test]
fn a_naf_gets_what_its_policy_allows() {
    let (done, _) = Link::default().run(&mut card(), centre().quintet([3; 16]), Some(GBA_U));
    let mut asked = ask();
    [1, 7].into_iter().for_each(|gsid| asked.gsids.insert(gsid).unwrap());
    let trusted = policy(|naf| (naf.group, naf.gsids, naf.send_impi) = (Some("home".into()), vec![1], true));
    let grant = release(&done, asked.clone(), &trusted).unwrap();
    let usses = grant.usses().unwrap().entries().unwrap();
    assert_eq!((usses.len(), &*usses[0].uids[0], grant.impi_for_naf().unwrap().as_str()), (1, "one", IMPI));
    let grant = release(&done, asked, &policy(|_| ())).unwrap();
    assert!(grant.usses().is_none() && grant.impi_for_naf().is_none());

    assert!(release(&done, ask(), &policy(|naf| naf.require_gsids = vec![7])).is_ok());
    assert_eq!(
        release(&done, ask(), &policy(|naf| naf.require_gsids = vec![1])).unwrap_err(),
        Denial::RequiredUss.into()
    );
    let foreign = KeyRequest { naf_id: b"other.home.example\x01\0\0\0\x02", btid: b"", ..ask() };
    assert_eq!(release(&done, foreign, &trusted).unwrap_err(), Denial::Fqdn.into());
    assert_eq!(authorise_key(ask(), None).unwrap_err(), Denial::NoPolicy.into());
    let late = authorise_key(ask(), Some(&trusted)).unwrap().release(done.bootstrap, NOW + 60);
    assert_eq!(late.unwrap_err(), Refusal::UnknownBtid);
}

#[test]
fn no_naf_can_ask_for_the_tmpi() {
    let link = Link { user_agent: SERVER_TOKEN, tls_export: None };
    let (done, session) = link.run(&mut card(), centre().quintet([3; 16]), None);
    let bsf_id = b"bsf.home.example\x01\0\0\x01\0";
    let key = session.me_key(&NafId::parse(bsf_id).unwrap());
    let tmpi = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, &key.expose()[..24]);
    assert!(done.tmpi.as_ref().unwrap().as_str().starts_with(&tmpi));

    let wide = policy(|naf| naf.fqdns.insert("*.home.example".parse().unwrap()));
    assert_eq!(release(&done, KeyRequest { naf_id: bsf_id, ..ask() }, &wide).unwrap_err(), Denial::TmpiProtocol.into());
}

#[test]
fn a_record_is_read_only_whole_and_in_a_known_version() {
    let challenge = Link::default().challenge(centre().quintet([3; 16]), Some(GBA_U)).unwrap().to_record();
    let bootstrap = Link::default().run(&mut card(), centre().quintet([3; 16]), Some(GBA_U)).0.bootstrap.to_record();
    let readers: [fn(&[u8]) -> bool; 2] =
        [|r| Challenge::from_record(r).is_ok(), |r| Bootstrap::from_record(r).is_ok()];
    for (record, reads) in [challenge, bootstrap].iter().zip(readers) {
        assert!(reads(record) && (0..record.len()).all(|length| !reads(&record[..length])));
        assert!(!reads(&[&record[..], &[0]].concat()) && !reads(&[&[2], &record[1..]].concat()));
    }
}
