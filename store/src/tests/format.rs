//! Entries that an earlier release wrote must stay readable.

use gba::ub::{Bootstrap, Challenge, HttpRequest, KeyRequest, Outcome, Request, Settings, authorise_key};

use super::*;

const IMPI: &str = "alice@home.example";
const BTID: &str = "AwMDAwMDAwMDAwMDAwMDAw==@bsf.home.example";
const TMPI: &str = "1l8kBZLaoX3fozJbjRyzw/ghWONOlMnS@tmpi.bsf.3gppnetwork.org";
const NONCE: &str = "AwMDAwMDAwMDAwMDAwMDAwAAAAAAAAAAAAAAAAAAAAA=";
const NOW: i64 = 1_800_000_000;

fn fixture() -> impl Iterator<Item = (&'static str, Vec<u8>)> {
    let entries = include_str!("format-1.txt").lines().filter(|line| !line.starts_with('#'));
    entries.map(|line| line.split_once(' ').map(|(name, value)| (name, hex::decode(value).unwrap())).unwrap())
}

fn assert_gives_its_keys(bootstrap: Bootstrap) {
    let mut policy = gba::NafPolicy::new("naf.home.example".parse().unwrap());
    policy.fqdns.insert("app.home.example".parse().unwrap());
    policy.gsids.push(4);
    let naf_id = b"app.home.example\x01\0\0\0\x02";
    let mut request = KeyRequest::new(BTID.as_bytes(), naf_id);
    request.gba_u_aware = true;
    request.gsids.insert(4).unwrap();
    let grant = authorise_key(request, Some(&policy)).unwrap().release(bootstrap, NOW).unwrap();
    assert_eq!(
        hex::encode(grant.me_key().expose()),
        "1fcf1d248f2aefe1b1ef328d8476ddf1e8d59bdc978d7235a3ab8f7a14e58989"
    );
    if let Some(key) = grant.uicc_key() {
        assert_eq!(hex::encode(key.expose()), "c0bb419a297cbfabf9c7a9499d63e9cfb130d749341930550bdf05c68d515d7c");
    }
    assert_eq!(grant.usses().unwrap().entries().unwrap()[0].uids, ["tel:+15550100"]);
    let gba_u = grant.uicc_key().is_some();
    assert_eq!((grant.created(), grant.expiry()), (NOW, if gba_u { 4_102_444_800 } else { NOW + 3600 }));
}

fn assert_can_be_answered(challenge: &[u8]) {
    let response = format!(
        "Digest username=\"{IMPI}\", realm=\"bsf.home.example\", nonce=\"{NONCE}\", uri=\"/\", qop=auth-int, \
         nc=00000001, cnonce=\"c\", response=\"fed1a87c7b92e877de9c55321ca29ecc\""
    );
    let request = Request::new(HttpRequest::get("/", &response)).unwrap();
    let settings = Settings::new("bsf.home.example", 1);
    let outcome = Challenge::from_record(challenge).unwrap().check(&request, &settings, NOW);
    let Ok(Outcome::Confirmed(done)) = outcome else { panic!("{outcome:?}") };
    assert_eq!((done.btid.as_str(), done.tmpi.as_ref().unwrap().as_str()), (BTID, TMPI));
    assert_gives_its_keys(done.bootstrap);
}

#[test]
fn format_1_opens() {
    let keys = keys("a");
    let open = |class, identifier| {
        let name = keys.sealing().name(class, identifier);
        keys.sealing().open(&name, &fixture().find(|entry| entry.0 == name).unwrap().1).unwrap()
    };
    let current = |class| crate::shared::Current::decode(&open(class, IMPI)).unwrap();
    assert_eq!([&**open("btid", BTID), &**open("tmpi", TMPI)], [IMPI.as_bytes(); 2]);
    assert_eq!([current("bootstrap").alias, current("pseudonym").alias], [BTID, TMPI]);
    assert_gives_its_keys(Bootstrap::from_record(&current("bootstrap").value).unwrap());
    assert_can_be_answered(open("challenge", NONCE).strip_prefix(b"a ticket").unwrap());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn format_1_is_served() {
    let servers = [Redis::start()];
    let mut connection = ::redis::Client::open(servers[0].url()).unwrap().get_connection().unwrap();
    fixture().for_each(|entry| ::redis::cmd("SET").arg(entry).exec(&mut connection).unwrap());
    let store = node(&servers, "ba").await;
    assert_eq!(store.find(Kind::Tmpi, TMPI).await.unwrap().unwrap().impi, IMPI);
    let found = store.find(Kind::Bootstrap, BTID).await.unwrap().unwrap();
    assert_gives_its_keys(Bootstrap::from_record(&found.value).unwrap());
    assert_can_be_answered(&store.take_challenge(NONCE).await.unwrap().unwrap());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_entry_under_its_former_identifier_is_found_and_superseded() {
    let (servers, keys) = ([Redis::start()], keys("a"));
    let mut connection = ::redis::Client::open(servers[0].url()).unwrap().get_connection().unwrap();
    let store = node(&servers, "a").await;
    for (impi, former, next) in [
        ("ZOË@home.example", "zoË@home.example", "zoë@home.example"),
        (
            "\u{ff10}01010000000001@ims.mnc001.mcc001.3gppnetwork.org",
            "001010000000001@ims.mnc001.mcc001.3gppnetwork.org",
            "001010000000001",
        ),
    ] {
        let entry = [&1u64.to_be_bytes()[..], &u64::MAX.to_be_bytes(), &3u32.to_be_bytes(), b"old", b"old"].concat();
        for (class, identifier, content) in [("bootstrap", former, &entry[..]), ("btid", "old", impi.as_bytes())] {
            let name = keys.sealing().name(class, identifier);
            ::redis::cmd("SET")
                .arg(&name)
                .arg(keys.sealing().seal(&name, content).unwrap())
                .exec(&mut connection)
                .unwrap();
        }
        assert_eq!(owner(&store, "old").await.unwrap(), impi);
        put(&store, next, "new", HOUR).await;
        assert_eq!(owner(&store, "old").await, None);
    }
}
