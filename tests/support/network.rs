//! A real node between a scripted NAF and a scripted HSS.

use std::net::TcpListener;
use std::time::SystemTime;

use diameter::{AvpKey, Message, MessageBuilder, ResultCode, Time};
use dictionaries::{base, gba as avp, zpn};
use gba::{AuthenticationCentre, Impi, Milenage, Quintet, Secret, Sqn, Ue, UiccApplication, Usim};

use super::link::{self, Link};
use super::{Folder, PATIENCE, Process, eventually, free_port, http_get, listener};

pub const BSF: &str = "bsf.home.example";
pub const NAF: &str = "naf.home.example";
pub const HSS: &str = "hss.home.example";
pub const FQDN: &str = "push.home.example";
pub const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";

/// Edit `config`, then [`start`](Self::start). It ends in the `[[naf]]` table, so keys can be appended to that.
pub struct Plan {
    pub folder: Folder,
    pub config: String,
    pub port: u16,
    pub admin: u16,
    hss: TcpListener,
}

pub struct Network {
    pub plan: Plan,
    pub node: Process,
    pub hss: Link,
    centre: AuthenticationCentre,
}

impl Plan {
    pub fn new() -> Self {
        let (port, admin, (hss, hss_port)) = (free_port(), free_port(), listener());
        let config = format!(
            r#"[node]
host = "{BSF}"
realm = "home.example"
listen = ["tcp://127.0.0.1:{port}"]
timeout = "50s"
[admin]
listen = "127.0.0.1:{admin}"
[bsf]
[[peer]]
host = "{HSS}"
connect = "tcp://127.0.0.1:{hss_port}"
[[peer]]
host = "{NAF}"
from = ["127.0.0.1"]
[[route]]
realm = "home.example"
peers = ["{HSS}"]
[[naf]]
host = "{NAF}"
fqdns = ["{FQDN}"]
push = true
"#
        );
        Self { folder: Folder::new(), config, port, admin, hss }
    }

    /// Appends keys or tables.
    pub fn with(mut self, lines: &str) -> Self {
        self.config = format!("{}{lines}\n", self.config);
        self
    }

    #[track_caller]
    pub fn edit(&mut self, old: &str, new: &str) {
        assert!(self.config.contains(old), "{old:?} is not in the configuration");
        self.config = self.config.replacen(old, new, 1);
    }

    /// Writes `bsf.toml`, and gives the arguments of `command` on it.
    pub fn save(&self, command: &'static str) -> [&'static str; 3] {
        self.folder.write("bsf.toml", &self.config);
        [command, "--config", "bsf.toml"]
    }

    /// Waits for the node to call, and answers its CER.
    pub fn accept_as_hss(&self) -> Link {
        let stream = self.hss.accept().unwrap().0;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut hss = Link::over(stream, HSS);
        let cer = hss.read().unwrap();
        hss.acknowledge(&cer);
        hss
    }

    /// Returns once the node is ready. It logs all that it can.
    pub fn start(self) -> Network {
        let node =
            Process::start(self.folder.command(&self.save("serve")).env("RUST_LOG", "trace")).listening_on(self.admin);
        let hss = self.accept_as_hss();
        eventually("the node to be ready", || http_get(self.admin, "/readyz").0 == 200);
        Network { plan: self, node, hss, centre: AuthenticationCentre::new(milenage(), Sqn::default(), [0; 2]) }
    }
}

impl Network {
    pub fn naf(&self) -> Link {
        Link::dial(self.plan.port, NAF).open()
    }

    pub fn get(&self, path: &str) -> String {
        http_get(self.plan.admin, path).1
    }

    pub fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.get("/status")).unwrap()
    }

    /// Saves the configuration, and waits until the node has taken it.
    pub fn reload(&self) {
        let before = self.status()["reloads"].clone();
        self.plan.save("serve");
        self.node.signal("HUP");
        eventually("the reload", || self.status()["reloads"] != before);
    }

    /// A fresh vector for [`ue`].
    pub fn quintet(&mut self) -> Quintet {
        self.centre.quintet(fastrand::u128(..).to_be_bytes())
    }

    /// Sends `gpr`, has the HSS answer the MAR as `reply` says, and returns the node's answer.
    pub fn exchange(
        &mut self,
        naf: &mut Link,
        gpr: MessageBuilder,
        reply: impl FnOnce(&Message, &Quintet) -> MessageBuilder,
    ) -> Message {
        naf.send(gpr);
        let (mar, quintet) = (self.hss.next().expect("a MAR"), self.quintet());
        self.hss.send(reply(&mar, &quintet));
        naf.next().expect("an answer")
    }

    /// The result of an ordinary push that reaches the HSS.
    pub fn push(&mut self, naf: &mut Link) -> u32 {
        result(&self.exchange(naf, gpr(NAF, FQDN), maa))
    }
}

fn milenage() -> Milenage {
    Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]))
}

/// The subscriber's handset.
pub fn ue() -> Ue {
    let mut usim = UiccApplication::usim("", Impi::new(IMPI).unwrap(), Usim::new(milenage()));
    usim.gba_u = true;
    Ue::new(usim)
}

pub fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64
}

/// A GBA_ME request for the subscriber.
pub fn gpr(host: &str, fqdn: &str) -> MessageBuilder {
    gpr_with(host, fqdn, &[])
}

/// As [`gpr`], with these AVPs added, or in place of the usual ones.
pub fn gpr_with(host: &str, fqdn: &str, changes: &[(AvpKey, &[u8])]) -> MessageBuilder {
    let mut usual = MessageBuilder::new(diameter::Header::request(0, 0));
    usual
        .put(avp::UE_ID, IMPI)
        .put(avp::UE_ID_TYPE, avp::ue_id_type::PRIVATE)
        .put(avp::UICC_APP_LABEL, "")
        .put(avp::NAF_SA_IDENTIFIER, "ptid-1")
        .put(avp::NAF_ID, (fqdn, [1, 0, 0, 0, 5]))
        .put(avp::UICC_ME, avp::uicc_me::GBA_ME)
        .put(avp::REQUESTED_KEY_LIFETIME, Time::from_unix(now() + 3600))
        .put(avp::PRIVATE_IDENTITY_REQUEST, avp::private_identity_request::NOT_REQUESTED);
    let mut gpr = link::request(zpn::APPLICATION, zpn::GBA_PUSH_INFO, host, "home.example");
    for kept in usual.finish().avps().filter(|usual| !changes.iter().any(|(key, _)| usual.is(*key))) {
        gpr.put_avp(kept);
    }
    for (key, data) in changes {
        gpr.put(*key, *data);
    }
    gpr
}

/// A successful answer that names no user and has no GUSS.
pub fn maa(mar: &Message, quintet: &Quintet) -> MessageBuilder {
    let mut maa = link::answer(mar, HSS, ResultCode::SUCCESS);
    maa.group(avp::SIP_AUTH_DATA_ITEM, |item| {
        item.put(avp::SIP_AUTHENTICATE, (quintet.rand, quintet.autn))
            .put(avp::SIP_AUTHORIZATION, quintet.xres.expose());
        item.put(avp::CONFIDENTIALITY_KEY, quintet.ck.expose()).put(avp::INTEGRITY_KEY, quintet.ik.expose());
    });
    maa
}

/// The answer's result, once it is seen that a refusal carries no secret.
#[track_caller]
pub fn result(answer: &Message) -> u32 {
    let result = answer.result().expect("a result");
    let secrets =
        [base::USER_NAME, avp::ME_KEY_MATERIAL, avp::UICC_KEY_MATERIAL, avp::GBA_PUSH_INFO, avp::GBA_USER_SEC_SETTINGS];
    assert!(result.is_success() || answer.find_each(secrets).iter().all(Option::is_none), "a refusal holds a secret");
    result.code()
}
