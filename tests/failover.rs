//! Losing an HSS under load.

use std::cell::{Cell, RefCell};

use diameter::{Application, Config, MessageBuilder, Node, PeerConfig, Time};
use dictionaries::{gba, zpn};

use crate::networks::{IMPI, Lab};
use crate::support::PATIENCE;

/// Runs `work` as the Push-NAF `host`, on one connection.
pub fn with_naf(host: &str, port: u16, work: impl AsyncFnOnce(&Node)) {
    let mut config = Config::new(host, host.split_once('.').unwrap().1);
    config.applications = vec![Application::auth(zpn::APPLICATION).of_vendor(gba::VENDOR)];
    config.timeout = PATIENCE;
    let peer = PeerConfig::at(format!("tcp://127.0.0.1:{port}").parse().unwrap());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { work(&Node::connect(config, peer).await.unwrap()).await });
}

/// A GPR to the subscriber's realm.
pub fn gpr(naf: &Node, impi: &str, fqdn: &str) -> MessageBuilder {
    let mut request = naf.new_request(zpn::APPLICATION, zpn::GBA_PUSH_INFO, impi.split_once('@').unwrap().1);
    request
        .put(gba::UE_ID, impi)
        .put(gba::UE_ID_TYPE, gba::ue_id_type::PRIVATE)
        .put(gba::NAF_SA_IDENTIFIER, "load")
        .put(gba::NAF_ID, format!("{fqdn}\x01\0\0\0\x05").as_str())
        .put(gba::UICC_ME, gba::uicc_me::GBA_ME)
        .put(gba::REQUESTED_KEY_LIFETIME, Time::from_unix(Time::now().unix() + 3600))
        .put(gba::PRIVATE_IDENTITY_REQUEST, gba::private_identity_request::NOT_REQUESTED);
    request
}

fn lose_an_hss_under_load(balance: bool) {
    const CONCURRENT: usize = 64;
    const EACH: usize = 50;
    let lab = Lab::new();
    let (doomed, spare) = (lab.hss("hss.home.example"), lab.hss("hss2.home.example"));
    let bsf = lab.bsf(doomed.port, "[[peer]]\nhost = 'naf.home.example'\nfrom = ['127.0.0.1']");
    let both = format!(
        "peers = ['hss.home.example', 'hss2.home.example']\nbalance = {balance}\n\
         [[peer]]\nhost = 'hss2.home.example'\nconnect = 'tcp://127.0.0.1:{}'",
        spare.port
    );
    lab.reload(&bsf, "peers = ['hss.home.example']", &both);
    bsf.wait_for("hss2.home.example");

    let (doomed, answered, sent) = (RefCell::new(Some(doomed)), Cell::new(0), Cell::new(0));
    with_naf("naf.home.example", bsf.port, async |naf| {
        let ask = async || {
            for _ in 0..EACH {
                sent.set(sent.get() + 1);
                let result = naf.send(gpr(naf, IMPI, "push.home.example")).await.unwrap().result().unwrap();
                assert!(result.is_success(), "{result} after {} answers", answered.get());
                answered.set(answered.get() + 1);
            }
        };
        // It is stopped first, so that it is sure to die holding requests.
        let kill = async {
            let pause = || tokio::time::sleep(std::time::Duration::from_millis(1));
            while answered.get() < 500 {
                pause().await;
            }
            doomed.borrow().iter().for_each(|hss| hss.process.signal("STOP"));
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
            assert!(sent.get() > answered.get(), "the load ended too soon");
            doomed.take();
        };
        tokio::join!(futures_util::future::join_all((0..CONCURRENT).map(|_| ask())), kill);
    });
    assert_eq!(answered.get(), CONCURRENT * EACH);
    bsf.process.wait_for_log("lost a peer");
}

#[test]
fn no_request_is_lost_with_the_preferred_hss() {
    lose_an_hss_under_load(false);
}

#[test]
fn no_request_is_lost_with_one_of_two_balanced_hsss() {
    lose_an_hss_under_load(true);
}
