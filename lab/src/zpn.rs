//! A Push-NAF's side of Zpn: what it asks for, and what it gets.

use std::time::Duration;

use diameter::{MessageBuilder, Time};
use dictionaries::zpn;
use gba::{Mode, PushRequest, Resync, UeIdType};
use messages::naf;
pub use messages::naf::{Granted, Pushed};
use text::error::Result;

use super::client::Client;
use super::{random, values};

/// TS 33.220 annex H: the Ua security protocol of the Generic Push Layer.
pub const DEFAULT_UA: &str = "0100000005";
const DEFAULT_LIFETIME: &str = "1h";

/// The parameters of a GPI request (TS 33.223 table 5.1.2.1). They are sent unchecked: judging them is the BSF's job.
#[derive(Clone, clap::Args)]
pub struct Order {
    /// The subscriber: an IMPI, an IMSI, or a public identity
    #[arg(long, value_name = "ID")]
    pub ue: String,
    /// --ue is a public identity [default: if it begins with sip:, sips:, tel: or +]
    #[arg(long)]
    pub public: bool,
    /// The FQDN that the key is bound to
    #[arg(long, value_name = "FQDN")]
    pub naf: String,
    /// The Ua security protocol identifier, 5 octets in hex
    #[arg(long, value_name = "HEX", default_value = DEFAULT_UA, value_parser = values::octets::<5>)]
    pub ua: [u8; 5],
    /// The P-TID, the NAF's name for the security association [default: a random one]
    #[arg(long, value_name = "TEXT", default_value_t = random_ptid(), hide_default_value = true)]
    pub ptid: String,
    /// The label of the UICC application to use [default: none]
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    pub label: String,
    /// How long the key is to live
    #[arg(long, value_name = "TIME", default_value = DEFAULT_LIFETIME, value_parser = lifetime)]
    pub lifetime: Duration,
    /// Ask for GBA_U, as a NAF that is aware of it
    #[arg(long)]
    pub gba_u: bool,
    /// With --gba-u: do not claim awareness, and so get no Ks_int_NAF
    #[arg(long, requires = "gba_u")]
    pub unaware: bool,
    /// Ask for the USS of this service; may be repeated
    #[arg(long = "gsid", value_name = "NUMBER", value_delimiter = ',')]
    pub gsids: Vec<u32>,
    /// Ask for the IMPI behind a public identity
    #[arg(long)]
    pub want_impi: bool,
    /// Ask whether the card has this security feature, such as GPL_U; may be repeated
    #[arg(long = "security-feature", value_name = "NAME", value_delimiter = ',')]
    pub security_features: Vec<String>,
    /// RAND and AUTS from a card that refused the last GPI, as `gpi open` prints them
    #[arg(long, value_name = "HEX", value_parser = resync)]
    pub resync: Option<Resync>,
}

fn random_ptid() -> String {
    hex::encode(random::<8>())
}

fn lifetime(text: &str) -> Result<Duration, String> {
    let lifetime = humantime::parse_duration(text).map_err(|_| "write a time with its unit, like 90s, 12h or 7d")?;
    let expiry = super::now().saturating_add_unsigned(lifetime.as_secs());
    if Time::from_unix(expiry).unix() == expiry {
        Ok(lifetime)
    } else {
        Err("a key cannot outlive the year 2104".into())
    }
}

fn resync(text: &str) -> Result<Resync, String> {
    Resync::parse(&values::octets::<30>(text)?).map_err(|invalid| invalid.to_string())
}

impl Order {
    /// As if only `--ue` and `--naf` were given.
    pub fn new(ue: &str, naf: &str) -> Self {
        Self {
            ue: ue.to_owned(),
            public: false,
            naf: naf.to_owned(),
            ua: values::octets(DEFAULT_UA).expect("the default is sound"),
            ptid: random_ptid(),
            label: String::new(),
            lifetime: lifetime(DEFAULT_LIFETIME).expect("the default is sound"),
            gba_u: false,
            unaware: false,
            gsids: Vec::new(),
            want_impi: false,
            security_features: Vec::new(),
            resync: None,
        }
    }

    pub fn is_public(&self) -> bool {
        self.public || naf::looks_public(&self.ue)
    }

    pub fn mode(&self) -> Mode {
        if self.gba_u { Mode::Uicc } else { Mode::Me }
    }

    pub(crate) fn is_aware(&self) -> bool {
        self.gba_u && !self.unaware
    }

    /// When the key is to expire if it is asked for now, in Unix seconds.
    pub fn expiry(&self) -> i64 {
        super::now().saturating_add_unsigned(self.lifetime.as_secs())
    }

    /// The GPR.
    pub fn request(&self, client: &Client) -> MessageBuilder {
        let mut request = client.request(zpn::APPLICATION, zpn::GBA_PUSH_INFO);
        self.write(&mut request);
        request
    }

    /// The AVPs that are a GPR's own.
    pub fn write(&self, request: &mut MessageBuilder) {
        let (naf_id, features) = ([self.naf.as_bytes(), &self.ua].concat(), self.security_features.join(";"));
        let mut push = PushRequest::new(self.ue.as_bytes(), &naf_id, self.ptid.as_bytes(), self.expiry());
        push.ue_id_type = if self.is_public() { UeIdType::Public } else { UeIdType::Private };
        push.app_label = self.label.as_bytes();
        push.mode = self.mode();
        push.wants_impi = self.want_impi;
        push.gba_u_aware = self.is_aware();
        push.security_features = (!self.security_features.is_empty()).then_some(features.as_bytes());
        push.resync = self.resync;
        naf::write_push_request(&push, &self.gsids, request);
    }

    /// Sends the GPR and reads its answer.
    pub async fn send(&self, client: &Client) -> Result<Pushed> {
        Pushed::read(&client.ask(self.request(client)).await?)
    }
}
